"""What a watched hypothesis can see, in the words that `check` and `simulate` share."""

from collections.abc import Iterator

from monitor.explain.wording import counted, duration, number
from monitor.simulation.sensitivity import Sensitivity, Shift


def lines_about(seen: Sensitivity) -> Iterator[tuple[str, str]]:
    change, single = ("fall", "dip") if seen.direction == "less" else ("rise", "spike")
    found = [f"a lasting {change} of {_delay(seen, each)}" for each in seen.shifts if each.delay]
    missed = [f"a {change} of {each.sds:g} sd" for each in seen.shifts if not each.delay][-1:]
    missed = [f"{text} or less within {seen.horizon:,} observations" for text in missed]
    if seen.spike_sds is None:
        missed.append(f"a single {single}, however large")
    else:
        size = f"{seen.spike_sds:,.1f} sd"
        to = "" if seen.spike_value is None else f" (to {_amount(seen, seen.spike_value)})"
        found.insert(0, f"a single {single} of {size}{to} at once")
        missed.append(f"a single {single} well under {size}")
    if seen.direction != "two-sided":
        missed.append(f"any {'rise' if change == 'fall' else 'fall'}")
    for label, texts in (("Sees", found), ("Misses", missed)):
        yield from ((label * (not index), text) for index, text in enumerate(texts))
    yield "", f"These are rough medians for {_conditions(seen)}."


def _delay(seen: Sensitivity, shift: Shift) -> str:
    assert shift.delay
    time = f" ({duration(shift.delay * seen.step_seconds)})" if seen.step_seconds else ""
    return f"{shift.sds:g} sd in {counted(shift.delay, 'observation')}{time}"


def _amount(seen: Sensitivity, value: float) -> str:
    return f"{number(100 * value, 3)}%" if seen.trials else number(value)


def _conditions(seen: Sensitivity) -> str:
    text = "plain noise"
    if seen.baseline is not None:
        text += f" around a {'rate' if seen.trials else 'count'} of {_amount(seen, seen.baseline)}"
        text += f" in {counted(int(seen.trials), 'trial')}" if seen.trials else ""
    if seen.history:
        text += f", after {seen.history:,} observations of history"
    text += ", with every stream live"
    if seen.step_is_assumed and seen.step_seconds:
        text += f", assuming that observations are {duration(seen.step_seconds)} apart"
    return text
