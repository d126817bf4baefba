"""A decision in plain words. Alerts, the page, reports and `explain` all give this account."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from monitor.errors import quoted
from monitor.explain.wording import counted, moment, number, printable
from monitor.family.decision import Decision
from monitor.family.design import Design, Hypothesis
from monitor.ingest.source import SourcedFamily

_STRENGTHS = {
    "exact": "This is exact if the test's assumptions hold.",
    "simulated": "The boundary was simulated, and holds if the test's assumptions do.",
    "approximate": "This is approximate.",
}
_LEARNED = "This is approximate, since the baseline is learned."
_SCOPES = {"never": "", "per-round": " in one round", "lifetime": " over all rounds"}
_SIDES = {1: "above", -1: "below", 0: "different from"}
_MODEL_TESTS = {"bernoulli": "binomial", "poisson": "poisson"}


class Account(NamedTuple):
    headline: str
    facts: dict[str, str]
    """By label, in reading order."""

    @property
    def description(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in self.facts.items())


class Accounts:
    def __init__(self, families: Iterable[SourcedFamily]) -> None:
        self.designs = {family.design.name: family.design for family in families}
        self._hypotheses = {(n, h.name): h for n, d in self.designs.items() for h in d.hypotheses}

    def of(self, decision: Decision) -> Account:
        """A family that has left the configuration gets what the record alone can say."""
        design = self.designs.get(decision.family)
        stated = self._hypotheses.get((decision.family, decision.hypothesis), Hypothesis(""))
        watching = decision.new_normal is not None
        outcome, facts = (_alarm if watching else _verdict)(decision, stated)
        if design and decision.reason != "operator" and decision.decision != "resolve":
            facts["Guarantee"] = _guarantee(decision, design)
        name = subject(decision.hypothesis, decision.stream, decision.instance)
        family = "" if decision.family == decision.hypothesis else f"{printable(decision.family)}: "
        return Account(f"{family}{name} {outcome}", {k: v for k, v in facts.items() if v})


def subject(hypothesis: str, stream: str | None, instance: str | None) -> str:
    places = (f" {word} {text}" for word, text in (("in", stream), ("for", instance)) if text)
    return printable(hypothesis + "".join(places))


def promise(design: Design) -> str:
    scope = "each instance of the family" if design.max_instances else "the whole family"
    if design.period:
        return (
            f"On average at most {design.alpha:g} false alarms in {scope} per "
            f"{design.period:,} observations of each stream."
        )
    return (
        f"The chance of any false rejection in {scope}{_SCOPES[design.renew]} is at most "
        f"{100 * design.alpha:g}%."
    )


def model_of(hypothesis: Hypothesis) -> str | None:
    """The test whose kind of data this hypothesis takes."""
    return _MODEL_TESTS.get(hypothesis.model or "", hypothesis.test)


def _guarantee(decision: Decision, design: Design) -> str:
    if decision.decision == "reject":
        learned = design.period and decision.guarantee == "approximate"
        return f"{promise(design)} {_LEARNED if learned else _STRENGTHS[decision.guarantee]}"
    if decision.reason == "boundary" and design.beta:
        return (
            f"The chance of wrongly ruling out any stated effect is at most {100 * design.beta:g}%."
            f" {_STRENGTHS[decision.guarantee]}"
        )
    return "None. Too little evidence of a change does not show that there is none."


def _alarm(decision: Decision, stated: Hypothesis) -> tuple[str, dict[str, str]]:
    since, now = _at(decision.onset, decision.onset_n), _at(decision.time, decision.n)
    if decision.reason == "operator":
        return "was closed by an operator", {"When": f"At {now}. The data did not decide this."}
    excess, baseline = decision.estimate, decision.baseline
    size, outcome = "", "has changed"
    if excess is not None and baseline is not None:
        verb, side = ("rose", "above") if excess > 0 else ("fell", "below")
        gap = _amount(abs(excess), stated).replace("%", " points")
        size = f"{gap} {side} the baseline of "
        size += f"{_amount(baseline, stated)}, on average since it began."
        usual, level = _apart(baseline, baseline + excess, stated)
        # A seasonal baseline has moved since the onset, so the sum could be an impossible count.
        possible = baseline + excess >= 0 or stated.test not in ("poisson", "binomial")
        outcome = f"{verb} to about {level}, against {usual} expected" if possible else verb
    if decision.decision == "reject":
        return outcome, {
            "Since": f"About {since}.",
            "Size": size,
            "Noticed": f"At {now}.",
            "Evidence": _evidence(decision),
        }
    ending = "has settled at a new normal" if decision.new_normal else "is back to normal"
    return ending, {
        "Lasted": f"From about {since} to {now}.",
        "Size": size,
        "Next": "The baseline has adopted the change. " * bool(decision.new_normal)
        + "The stream is watched again.",
    }


def _evidence(decision: Decision) -> str:
    if not (decision.statistic and decision.level):
        return ""
    return f"{number(decision.statistic, 3)}, where an alarm needs {number(1 / decision.level, 3)}."


def _verdict(decision: Decision, stated: Hypothesis) -> tuple[str, dict[str, str]]:
    measure, null = _measure(stated)
    when = f", at {_clock(decision.time)}" if decision.time else ""
    in_round = f" of round {decision.round}" * (decision.round > 1)
    facts = {"Decided": f"After {counted(decision.n, 'observation')}{in_round}{when}."}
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
        article = "an" if measure[0] in "aeiou" else "a"
        return (
            f"has {article} {measure} {side} {null:g}, at about {number(decision.estimate)}",
            facts,
        )
    if decision.reason == "boundary":
        facts["Evidence"] = f"The p-value against that effect is {p}, and had to reach {level}."
        return "is accepted: the stated effect is ruled out", facts
    if decision.level == 0:
        facts["Evidence"] = "Its turn never came, since a hypothesis before it was not rejected."
    elif p:
        facts["Evidence"] = (
            f"The p-value is {p}" + f", and did not reach {level}" * bool(level) + "."
        )
    return "is accepted: no change was shown by the last checkpoint", facts


def _measure(stated: Hypothesis) -> tuple[str, float | None]:
    """What the estimate is, and its value under the null."""
    model = model_of(stated)
    default: float | None
    if stated.arm:
        name, default = ("odds ratio", 1) if model == "binomial" else ("difference of means", 0)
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


def _amount(value: float, stated: Hypothesis, digits: int = 3) -> str:
    return f"{number(100 * value, digits)}%" if stated.test == "binomial" else number(value, digits)


def _apart(one: float, other: float, stated: Hypothesis) -> tuple[str, str]:
    """With enough digits to tell them apart."""
    for digits in range(3, 16):
        if _amount(one, stated, digits - 1) != _amount(other, stated, digits - 1):
            break
    return _amount(one, stated, digits), _amount(other, stated, digits)


def _clock(time: datetime) -> str:
    text = moment(time)
    return f"{text} UTC" if ":" in text else text


def _at(time: datetime | None, n: int | None) -> str:
    counted_to = f"observation {n or 0:,}"
    return f"{_clock(time)} ({counted_to})" if time else counted_to
