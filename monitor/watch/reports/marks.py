"""An operator's mark on an early alarm, which waits until the detector sees the same change."""

from collections.abc import Iterator

import msgspec
import numpy as np

from monitor.compiled import Codes, Floats, Ints
from monitor.watch.looks import ONSET_TIME, OPEN, PHASE
from monitor.watch.records import Record


class Waiting(msgspec.Struct):
    mark: int
    round: float
    since: float
    until: float
    """The first and last buckets that the alarm covers."""


Marks = dict[int, Waiting]
"""By slot."""


def hold(marks: Marks, slot: int, stream: Record, mark: int, starts: list[int]) -> bool:
    """A mark on the stream's latest alarm. Gives whether any of its buckets are still open."""
    if is_ahead := bool(stream["covered_until"] >= starts[-1]):
        fields = stream["rounds"], stream["onset_time"], stream["covered_until"]
        marks[slot] = Waiting(mark, *map(float, fields))
    return is_ahead


def due(
    marks: Marks, streams: Record, slots: Codes, times: Ints, looks: Floats, starts: list[int]
) -> Iterator[tuple[int, int]]:
    """The slot and mark of each whose change the detector has found, going by its own looks."""
    for at in np.flatnonzero(np.isin(slots, list(marks))).tolist():
        slot, time, look = int(slots[at]), times[at], looks[at]
        if (waiting := marks.get(slot)) is None:
            continue
        if streams[slot]["rounds"] == waiting.round:
            waiting.until = float(streams[slot]["covered_until"])
        if time > waiting.until + starts[0] - starts[-1]:
            del marks[slot]
        elif look[PHASE] == OPEN and time >= waiting.since and look[ONSET_TIME] <= waiting.until:
            yield slot, waiting.mark
