"""Listed holidays. They differ too much to share one effect, so each may lie anywhere in a range.

The range runs from an ordinary day to somewhat beyond the furthest that earlier holidays went.
Nothing is unusual on a stream's first holiday.
"""

from monitor.compiled import lean_kernel
from monitor.watch.records import Record, record

HOLIDAYS = record(
    lowest="f4",  # On the link scale, relative to an ordinary day.
    highest="f4",
    lowest_now="f4",  # The same with the present holiday, which counts only once it is over.
    highest_now="f4",
    under_way="?",
    known="?",
)

_ROOM = 1.5
"""The next holiday may well go further than the few that were seen."""


@lean_kernel
def effect_on_holiday(holidays: Record, shown: float) -> float:
    """The expected effect that is nearest to the one shown."""
    holidays.under_way = True
    holidays.lowest_now = min(holidays.lowest_now, shown)
    holidays.highest_now = max(holidays.highest_now, shown)
    if not holidays.known:
        return shown
    return float(min(max(shown, _ROOM * holidays.lowest), _ROOM * holidays.highest))


@lean_kernel
def note_ordinary_day(holidays: Record) -> None:
    if holidays.under_way:
        holidays.lowest, holidays.highest = holidays.lowest_now, holidays.highest_now
        holidays.under_way, holidays.known = False, True
