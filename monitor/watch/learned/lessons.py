"""What a learned stream makes of an operator's word on one of its alarms.

Left alone, it takes whatever recurs for normal: a peak that came twice, or a slot of the season
that was high twice running. A real event must not count toward that, so its traces are removed. A
false one leaves an excuse for peaks of its size: see `recurrence`.
"""

import math

import numpy as np

from monitor.watch.learned import calibration
from monitor.watch.learned import footprint as footprints
from monitor.watch.learned.episode import ALARMED, CALM, CONFIRMED, DISMISSED
from monitor.watch.learned.footprint import FALSE, FOOTPRINT, REAL, UNMARKED
from monitor.watch.learned.forecast import profile
from monitor.watch.learned.recurrence import LARGEST_SIZE
from monitor.watch.learned.settings import Settings
from monitor.watch.learned.shapes import U
from monitor.watch.learned.views.names import NOISIER
from monitor.watch.records import Record

_GROWTH, _MARGIN = 1.25, 2.0
"""The same event comes a little larger or smaller next time, and with other noise, in sds."""
_PLAINLY_ITS_OWN = 3.5
"""In a long alarm, any view may go nearly this far by chance."""
_SAME_PEAK = 0.1
"""Kept sizes follow the noise only in steps of a few percent."""


class Pupil:
    """One stream's row, with its parts by name."""

    def __init__(self, row: Record, cycles: Record, settings: Settings) -> None:
        self._row, self._stream, self._cycles, self._settings = row, row["stream"], cycles, settings

    @property
    def is_in_alarm(self) -> bool:
        return bool(self._stream["episode"]["state"] >= ALARMED)

    @property
    def is_dismissed(self) -> bool:
        return bool(self._stream["episode"]["state"] == DISMISSED)

    def mark_open_alarm(self, mark: int) -> None:
        """The rest of the lesson follows when the change is over."""
        self._stream["episode"]["state"] = CONFIRMED if mark == REAL else DISMISSED

    def close(self) -> Record:
        """End the episode, and empty the windows as a recovery does."""
        stream, (footprint,) = self._stream, np.zeros(1, FOOTPRINT)
        views, trail = stream["views"], stream["trail"]
        latest = trail["times"][views["seen"] % len(trail["times"])]
        footprints.take(footprint, stream, self._row["visits"], float(latest))
        was_confirmed = stream["episode"]["state"] == CONFIRMED
        views["sums"]["excesses"], views["spreads"] = 0, 1
        trail["pages"], trail["residuals"] = 0, 0
        stream["episode"]["state"] = CALM
        if was_confirmed:
            self.learn(footprint, REAL)
        return footprint

    def learn(self, footprint: Record, mark: int) -> None:
        """From an alarm that is over. A second mark takes the place of the first."""
        if mark == footprint["mark"]:
            return
        least = min(_PLAINLY_ITS_OWN, calibration.least_alarming(1 / footprint["needed"]))
        for view, peak in enumerate(self._in_todays_unit(footprint).tolist()):
            excused = min(_GROWTH * abs(peak) + _MARGIN, LARGEST_SIZE)
            if abs(peak) <= max(U, least):
                continue
            if footprint["mark"] == FALSE:
                _forget(self._tail(view, peak), excused, is_excuse=True)
            elif footprint["mark"] == UNMARKED:
                self._disown(view, peak)
            if mark == FALSE:
                self._excuse(view, peak, excused)
        if mark == REAL:
            self._restore_slots(footprint)
        footprint["mark"] = mark

    def _in_todays_unit(self, footprint: Record) -> Record:
        peaks, unit = footprint["peaks"].astype(np.float64), self._stream["crests"]["unit"]
        if unit and footprint["unit"]:
            peaks[:NOISIER] *= math.sqrt(footprint["unit"] / unit)
        return np.clip(peaks, -LARGEST_SIZE, LARGEST_SIZE)

    def _tail(self, view: int, peak: float) -> Record:
        return self._stream["tails"][calibration.tail_of(view, peak)]

    def _disown(self, view: int, peak: float) -> None:
        crests = self._stream["crests"]["crests"]
        if crests[view] / peak >= 1 - _SAME_PEAK:  # Its excursion is not over yet.
            crests[view] = 0
        else:
            _forget(self._tail(view, peak), abs(peak))

    def _excuse(self, view: int, peak: float, size: float) -> None:
        crests, tail = self._stream["crests"], self._tail(view, peak)
        kept = calibration.kept_since(tail["updated"], crests["steps"], self._settings.memory)
        tail["chances"] *= kept
        tail["count"], tail["updated"] = tail["count"] * kept, crests["steps"]
        weakest = np.argmin(np.abs(tail["chances"]) * tail["sizes"])
        tail["sizes"][weakest], tail["chances"][weakest] = size, -1
        crests["with_peaks"] |= 1 << calibration.tail_of(view, peak)

    def _restore_slots(self, footprint: Record) -> None:
        for cycle, visit, last in zip(
            self._cycles, self._row["visits"], footprint["slots"].tolist(), strict=False
        ):
            turns = np.nan_to_num(footprint["elapsed" if cycle["timed"] else "length"])
            count = min(math.ceil(turns / cycle["length"] * cycle["slots"]) + 1, cycle["slots"])
            touched = (last - np.arange(count)) % cycle["slots"]
            for slot in touched.tolist():
                profile.disown(self._row["slots"][cycle["first_slot"] + slot], footprint["side"])
            if visit["disturbed"] and visit["slot"] in touched:
                visit["total"] = visit["weight"] = visit["variance"] = visit["count"] = 0


def _forget(tail: Record, size: float, is_excuse: bool = False) -> None:
    distances = np.where((tail["chances"] < 0) == is_excuse, np.abs(tail["sizes"] - size), np.inf)
    if distances[nearest := np.argmin(distances)] <= _SAME_PEAK * size:
        tail["sizes"][nearest] = tail["chances"][nearest] = 0
