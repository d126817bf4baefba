"""How much of each season is learned: its harmonics and its slots."""

import numpy as np

from monitor.durations import DAY, MONTH, YEAR
from monitor.watch.almanac import Almanac, Season
from monitor.watch.records import Record, record

CYCLE = record(
    "length",  # In microseconds if it is timed, and otherwise in steps.
    "steps",  # Its length in steps or, where that is unknown, its number of slots.
    timed="?",
    sharp="?",  # Its higher harmonics are expected to be as large as its first.
    harmonics="i8",
    slots="i8",
    first_slot="i8",
)

_HARMONICS = 3
"""They give a year its shape and a week its seven days. Whatever is sharper goes in the slots."""
_FINEST = 288
"""A day in five-minute slots. With a week's, they fit in 4 kB."""
_HOURS_IN_A_WEEK = 168
_CALENDAR_SLOTS = {MONTH: 31, YEAR: 12 * 31}
_DAYS_IN_A_YEAR = 366
_SHORT = 8


def cycles_of(almanac: Almanac) -> Record:
    cycles, first_slot = np.zeros(len(almanac.seasons), CYCLE), 0
    for i, season in enumerate(almanac.seasons):
        steps = almanac.steps_in(season)
        # Beside a day, a week only says how the days differ, and needs less detail.
        of_days = any(each == Season(season.length / 7, season.timed) for each in almanac.seasons)
        slots = _slots(season, steps, of_days)
        harmonics = min(_HARMONICS - of_days, int(steps or slots) // 2)
        sharp = (steps or slots) <= _SHORT or (season.timed and season.length <= 7 * DAY)
        cycles[i] = season.length, steps or slots, season.timed, sharp, harmonics, slots, first_slot
        first_slot += slots
    return cycles


def _slots(season: Season, steps: float | None, of_days: bool) -> int:
    most = _FINEST if steps is None or steps > _DAYS_IN_A_YEAR else _DAYS_IN_A_YEAR
    if of_days or season == Season(7 * DAY, True):
        most = _HOURS_IN_A_WEEK
    if season.timed and season.length in _CALENDAR_SLOTS:
        most = _CALENDAR_SLOTS[int(season.length)]
        if steps is None or steps >= season.length / DAY:
            return most
    return most if steps is None else max(1, min(round(steps), most))
