"""A decision in plain words. Alerts, the page, reports and `explain` all give this account."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from monitor.engine.advice import advice
from monitor.errors import quoted
from monitor.explain.wording import counted, moment, number, printable, rounded_down, strength
from monitor.family.decision import Change, Decision
from monitor.family.design import Design, Hypothesis
from monitor.family.mirrors import limits
from monitor.family.plan import Plan
from monitor.ingest.source import SourcedFamily
from monitor.watch.budget import Budget
from monitor.watch.together.blame import MOST_MEMBERS

_STRENGTHS = {
    "exact": "This is exact if the test's assumptions hold.",
    "simulated": "The boundary was simulated, and holds if the test's assumptions do.",
    "approximate": "This is approximate.",
}
_BROKEN = "That may not hold here: see the warning."
_LEARNED = "This is approximate, since the baseline is learned."
_DELAYS_LEARNED = "This is approximate, since the delays of reports are learned."
_MOST_NAMED = 15
_SCOPES = {"never": "", "per-round": " in one round", "lifetime": " over all rounds"}
_SIDES = {1: "above", -1: "below", 0: "different from"}
_MODEL_TESTS = {"bernoulli": "binomial", "poisson": "poisson"}
_POSSIBLE = {"poisson": (0.0, math.inf), "binomial": (0.0, 1.0)}
_KINDS = {
    "shift": "A shift: the level moved for more than a few observations.",
    "noisier": "More noise: the values vary more than usual from one to the next.",
    "quieter": "Less noise: the values vary less than usual from one to the next.",
    "stuck": "A stuck value: it repeats exactly, for far longer than is usual here.",
    "outage": "An outage: the value is exactly zero.",
}


class Account(NamedTuple):
    headline: str
    facts: dict[str, str]
    """By label, in reading order."""

    @property
    def description(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in self.facts.items())


class Accounts:
    def __init__(self, families: Iterable[SourcedFamily | Design]) -> None:
        designs = (each if isinstance(each, Design) else each.design for each in families)
        self.designs = {design.name: design for design in designs}
        self._hypotheses = {(n, h.name): h for n, d in self.designs.items() for h in d.hypotheses}

    def stated(self, decision: Decision) -> Hypothesis:
        return self._hypotheses.get((decision.family, decision.hypothesis), Hypothesis(""))

    def word(self, decision: Decision) -> str:
        return word_for(decision, self.stated(decision))

    def of(self, decision: Decision) -> Account:
        """A family that has left the configuration gets what the record alone can say."""
        design, stated = self.designs.get(decision.family), self.stated(decision)
        outcome, facts = (_alarm if decision.is_watched else _verdict)(decision, stated)
        if design and decision.reason != "operator" and decision.decision != "resolve":
            facts["Guarantee"] = _guarantee(decision, design, stated)
        facts["Warning"] = warning(decision, stated)
        name = subject(decision.hypothesis, place_of(decision), decision.instance)
        family = "" if decision.family == decision.hypothesis else f"{printable(decision.family)}: "
        return Account(f"{family}{name} {outcome}", {k: v for k, v in facts.items() if v})


def subject(hypothesis: str, stream: str | None, instance: str | None) -> str:
    places = (f" {word} {text}" for word, text in (("in", stream), ("for", instance)) if text)
    return printable(hypothesis + "".join(places))


def place_of(decision: Decision) -> str | None:
    if decision.members is None:
        return decision.stream
    return ", ".join(map(" ".join, decision.labels.items())) or "all streams together"


def listed(names: Sequence[str], more: bool = False) -> str:
    rest = len(names) - _MOST_NAMED
    others = f" and {'at least ' * more}{rest:,} more" if rest > 0 else ""
    return printable(", ".join(names[:_MOST_NAMED]) + others)


def warning(decision: Decision, stated: Hypothesis) -> str:
    texts = (advice(assumption, stated) for assumption in decision.warnings)
    return printable(" ".join(text[0].upper() + text[1:] for text in texts))


def promise(design: Design) -> str:
    scope = "each instance of the family" if design.max_instances else "the whole family"
    if design.budget:
        return f"On average at most {allowed_alarms(design.budget)} in {scope}."
    if design.period:
        return (
            f"On average at most {design.alpha:g} false alarms in {scope} per "
            f"{design.period:,} observations of each stream."
        )
    if design.procedure == "fdr":
        return (
            f"On average at most {100 * design.alpha:g}% of the rejections in "
            f"{scope}{_SCOPES[design.renew]} are false. The chance of any false one is not bounded."
        )
    return (
        f"The chance of any false rejection in {scope}{_SCOPES[design.renew]} is at most "
        f"{100 * design.alpha:g}%."
    )


def promise_of(plan: Plan) -> str:
    """With how far it can be relied on."""
    is_approximate = any(plan.guarantee(entry) == "approximate" for entry in plan.tests)
    return promise(plan.design) + f" {_STRENGTHS['approximate']}" * is_approximate


def allowed_alarms(budget: str) -> str:
    alarms, span, _ = Budget.parse(budget)
    return f"{alarms:,g} false alarm{'s' * (alarms != 1)} per {span}"


def word_for(decision: Decision, stated: Hypothesis | None = None) -> str:
    """What people call it. Records keep the paper's words."""
    if decision.is_watched and decision.decision == "resolve":
        return {"implied": "overtaken", "operator": "closed"}.get(decision.reason, "resolved")
    if decision.is_watched:
        return "alarm" if decision.decision == "reject" else "retired"
    if stated and stated.margin is not None and decision.decision == "accept":
        return "passed"
    return {"reject": "rejected", "accept": "accepted"}.get(decision.decision, "inconclusive")


def is_overtaken(decision: Decision) -> bool:
    """Whether it ends an alarm only because a far larger change opens the next."""
    return decision.decision == "resolve" and decision.reason == "implied"


def is_by_members(decision: Decision) -> bool:
    """Whether a group's alarm came of its members' alarms, and not of its own evidence."""
    return bool(decision.members) and decision.reason == "implied"


def model_of(hypothesis: Hypothesis) -> str | None:
    """The test whose kind of data this hypothesis takes."""
    return _MODEL_TESTS.get(hypothesis.model or "", hypothesis.test)


def _guarantee(decision: Decision, design: Design, stated: Hypothesis) -> str:
    strength = _BROKEN if decision.warnings else _STRENGTHS[decision.guarantee]
    if decision.decision == "reject":
        learned = design.procedure == "watch" and decision.guarantee == "approximate"
        why = _DELAYS_LEARNED if stated.reported and not decision.change else _LEARNED
        return f"{promise(design)} {why if learned and not decision.warnings else strength}"
    if decision.reason == "boundary" and (beta := design.acceptance_bound):
        what = "stated effect" if stated.margin is None else "harm beyond a margin"
        return f"The chance of wrongly ruling out any {what} is at most {100 * beta:g}%. {strength}"
    return "None. Too little evidence of a change does not show that there is none."


def _alarm(decision: Decision, stated: Hypothesis) -> tuple[str, dict[str, str]]:
    since, now = _at(decision.onset, decision.onset_n), _at(decision.time, decision.n)
    if decision.reason == "operator":
        return "was closed by an operator", {"When": f"At {now}. The data did not decide this."}
    change = decision.change
    # With `expected`, the detector sees only the difference from it, whose zero is no outage.
    if change == "outage" and stated.test == "t" and stated.expected:
        change = "stuck"
    outcome, size = _movement(decision, change, stated)
    kind = _kind(decision, change)
    if decision.decision == "reject":
        return outcome, {
            "Kind": kind,
            "Since": f"About {since}.",
            "Size": size,
            "Members": _members(decision),
            "Incident": f"Part of {decision.incident[:8]}." if decision.incident else "",
            "Noticed": _noticed(decision, now),
            "Evidence": _evidence(decision),
        }
    ending, then = "is back to normal", "The stream is watched again."
    if decision.new_normal:
        ending, then = "has settled at a new normal", f"The baseline has adopted the change. {then}"
    elif decision.reason == "horizon":
        ending, then = (
            "has ended in silence",
            "Nothing came for `expire_after`. It may not be well.",
        )
    elif is_overtaken(decision):
        ending = "has changed again, by far more"
        then = "This alarm gives way to a new one, for the larger change."
    lasted = f"From about {since} to {now}."
    return ending, {"Kind": kind, "Lasted": lasted, "Size": size, "Next": then}


def _members(decision: Decision) -> str:
    if not decision.members:
        return ""
    return f"{listed(decision.members, len(decision.members) == MOST_MEMBERS)}, largest first."


def _noticed(decision: Decision, now: str) -> str:
    if decision.noticed is None or decision.noticed == decision.time:
        return f"At {now}."
    return f"At {_clock(decision.noticed)}, in the data for {now}."


def _movement(decision: Decision, change: Change | None, stated: Hypothesis) -> tuple[str, str]:
    """The headline of an alarm, and its size."""
    excess, baseline = decision.estimate, decision.baseline
    if change in ("noisier", "quieter"):  # The estimate is of the level, which has not moved.
        return f"became {change}", ""
    if excess is None or baseline is None:
        return "has changed", ""
    verb, side = ("rose", "above") if excess > 0 else ("fell", "below")
    gap = amount(abs(excess), stated).replace("%", " points")
    size = f"{gap} {side} the baseline of {amount(baseline, stated)}, on average since it began."
    usual, level = _apart(baseline, baseline + excess, stated)
    # A seasonal baseline has moved since the onset, so the sum could be an impossible count.
    least, most = _POSSIBLE.get(stated.test or "", (-math.inf, math.inf))
    possible = least <= baseline + excess <= most
    if change == "outage":
        verb = "fell to" if baseline > 0 else "is stuck at"
        return f"{verb} zero, against {amount(baseline, stated)} expected", size
    if change == "stuck":
        return "is stuck" + f" at about {amount(baseline + excess, stated)}" * possible, ""
    return f"{verb} to about {level}, against {usual} expected" if possible else verb, size


def _kind(decision: Decision, change: Change | None) -> str:
    if change != "spike":
        return _KINDS[change] if change else ""
    noun = "spike" if (decision.estimate or 0) >= 0 else "dip"
    if decision.decision == "reject":
        return f"A {noun}: it was sudden, and may yet last."
    return f"A {noun}: it was sudden and brief."


def _evidence(decision: Decision) -> str:
    if is_by_members(decision):
        return "Several of its members have raised alarms of their own."
    if not (decision.statistic and decision.level):
        return ""
    grade, times = strength(decision.statistic * decision.level)
    return (
        f"{grade.capitalize()}: {times} what an alarm needs. By chance, a calm stream gets that "
        f"much at most once in {rounded_down(1 / decision.level)} observations."
    )


def _verdict(decision: Decision, stated: Hypothesis) -> tuple[str, dict[str, str]]:
    measure, null = measure_of(stated)
    when = f", at {_clock(decision.time)}" if decision.time else ""
    in_round = f" of round {decision.round}" * (decision.round > 1)
    facts = {"Decided": f"After {counted(decision.n, 'observation')}{in_round}{when}."}
    if decision.n_control is not None:
        units = "records" if stated.trials in (None, 1) else "trials"
        facts["Arms"] = (
            f"{decision.n_control:,} control and {decision.n_treatment:,} treated {units}."
        )
    if decision.estimate is not None:
        against = "" if null is None else f", against a null of {null:g}"
        facts["Size"] = f"The {measure} is about {number(decision.estimate)}{against}."
        facts["Size"] += _interval(decision)
    p, level = number(decision.p_value, 3), number(decision.level, 3)
    if decision.reason == "operator":
        return "was closed by an operator", facts
    if decision.reason == "implied":
        premises = printable(quoted(stated.implied_by)) or "the hypotheses that imply it"
        return "is rejected by implication", facts | {
            "Evidence": f"It follows from rejecting {premises}."
        }
    if decision.decision == "reject":
        facts["Evidence"] = (
            f"The p-value is {p}" + f", and had to reach {level}" * bool(level) + "."
        )
        if null is None or decision.estimate is None:
            return "is rejected", facts
        side = _SIDES[stated.sign or (decision.estimate > null) - (decision.estimate < null)]
        about = number(decision.estimate)
        return f"has {_with_article(measure)} {side} {null:g}, at about {about}", facts
    if decision.reason == "boundary":
        facts["Evidence"] = f"The p-value against that effect is {p}, and had to reach {level}."
        if stated.margin is not None:
            return f"passes: {_harm(stated)} is ruled out", facts
        return "is accepted: the stated effect is ruled out", facts
    if decision.decision == "inconclusive":
        if stated.margin is None or any(each.endswith(" arm") for each in decision.warnings):
            return "is inconclusive: one arm was missing", facts
        return (
            f"is inconclusive: the data ended before {_harm(stated)} was shown or ruled out",
            facts,
        )
    if decision.level == 0:
        facts["Evidence"] = "Its turn never came, since a hypothesis before it was not rejected."
    elif p:
        facts["Evidence"] = (
            f"The p-value is {p}" + f", and did not reach {level}" * bool(level) + "."
        )
    return "is accepted: no change was shown by the last checkpoint", facts


def _harm(stated: Hypothesis) -> str:
    (measure, null), ends = measure_of(stated), tolerated(stated)
    assert null is not None
    beyond = " or ".join(f"{'above' if end > null else 'below'} {end:.4g}" for end in ends)
    return f"{_with_article(measure)} {beyond}"


def tolerated(stated: Hypothesis) -> list[float]:
    """The margin on each tested side, if it has one."""
    null = measure_of(stated)[1]
    return [] if stated.margin is None or null is None else limits(stated, null, _is_ratio(stated))


def _is_ratio(stated: Hypothesis) -> bool:
    return stated.scale == "ratio" or stated.test == "binomial"


def _with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def measure_of(stated: Hypothesis) -> tuple[str, float | None]:
    """What the estimate is, and its value under the null."""
    model = model_of(stated)
    default: float | None
    quantile = f"p{100 * stated.quantile:g}" if stated.quantile else ""
    if stated.arm:
        measures = quantile or ("ratios" if stated.denominator else "means")
        name, default = ("ratio", 1) if _is_ratio(stated) else ("difference", 0)
        name = "odds ratio" if model == "binomial" else f"{name} of {measures}"
    elif quantile:
        name, default = quantile, None
    elif model == "hotelling":
        name, default = "contrast" if stated.contrast else "distance in sds from the point", 0
    elif model == "poisson":
        name, default = "rate" if stated.expected is None else "ratio to expected", 1
    elif model == "binomial":
        name, default = "rate", None
    elif model == "signed-rank":
        name, default = "centre", 0
    elif model in ("z", "t", "bounded-mean", "likelihood-ratio"):
        name, default = "mean", 0
    else:
        name, default = "estimate", None
    return name, default if stated.null is None else stated.null


def _interval(decision: Decision) -> str:
    low, high = (number(end) for end in decision.interval or (None, None))
    if not (low or high) or decision.confidence is None:
        return ""
    limits = f"from {low} to {high}" if low and high else low and f"at least {low}"
    confidence = f"{100 * decision.confidence:.8g}"
    return f" It is {limits or f'at most {high}'}, with {confidence}% confidence."


def amount(value: float, stated: Hypothesis, digits: int = 3) -> str:
    return f"{number(100 * value, digits)}%" if stated.test == "binomial" else number(value, digits)


def _apart(one: float, other: float, stated: Hypothesis) -> tuple[str, str]:
    """With enough digits to tell them apart."""
    for digits in range(3, 16):
        if amount(one, stated, digits - 1) != amount(other, stated, digits - 1):
            break
    return amount(one, stated, digits), amount(other, stated, digits)


def _clock(time: datetime) -> str:
    text = moment(time)
    return f"{text} UTC" if ":" in text else text


def _at(time: datetime | None, n: int | None) -> str:
    counted_to = f"observation {n or 0:,}"
    return f"{_clock(time)} ({counted_to})" if time else counted_to
