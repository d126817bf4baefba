"""A family's condition in a word and a sentence."""

from typing import NamedTuple

from monitor.family.design import Design
from monitor.family.status import FamilyStatus
from monitor.wording import counted, span

_LEAST_SILENCE_SECONDS = 120.0
_GAPS_UNTIL_SILENT = 3


class Condition(NamedTuple):
    word: str
    detail: str


class Rhythm:
    """How long a family's data has paused before, which says whether a pause is unusual."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._longest_gap = 0.0

    def note(self, now: float) -> None:
        if self._last is not None:
            self._longest_gap = max(self._longest_gap, now - self._last)
        self._last = now

    def is_unusual(self, silence: float) -> bool:
        return silence > max(_LEAST_SILENCE_SECONDS, _GAPS_UNTIL_SILENT * self._longest_gap)


def conditions(
    design: Design, status: FamilyStatus, silence: float | None, rhythm: Rhythm
) -> list[Condition]:
    """The most urgent first. `silence` is None if there has never been data."""
    if silence is None:
        return [Condition("no data", "No observation has arrived yet.")]
    watching, found = design.procedure == "watch", []
    finished = status.finished_instances == status.instances and not design.max_instances
    if status.rejected and watching:
        found.append(Condition("alarm", f"{counted(status.rejected, 'alarm')} open."))
    elif status.rejected:
        rejected = counted(status.rejected, "hypothesis", "hypotheses")
        found.append(Condition("rejected", f"{rejected} rejected."))
    if finished:
        return [*found, Condition("finished", "Everything is decided. Later data is not used.")]
    if status.holding_back:
        behind = counted(status.holding_back, "stream")
        found.append(Condition("stalled", f"Lockstep waits for {behind} to reach a checkpoint."))
    if rhythm.is_unusual(silence):
        found.append(Condition("silent", f"No data for {span(silence)}."))
    if status.warming_up:
        learning = f"{counted(status.warming_up, 'stream')} still learning a baseline"
        found.append(Condition("warming up", f"{learning}, and unable to raise an alarm."))
    calm = Condition("watching", "No alarm is open.")
    return found or [calm if watching else Condition("testing", "Nothing is rejected.")]
