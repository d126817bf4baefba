"""Where an alarm touched its stream's state. It is kept, so that a later mark can still count."""

from monitor.compiled import lean_kernel
from monitor.watch.clock import MOST_CYCLES
from monitor.watch.learned.views.names import VIEWS
from monitor.watch.records import Record, record

UNMARKED, REAL, FALSE = range(3)
"""Values of `mark`, in the order of an episode's states from ANNOUNCED on."""

FOOTPRINT = record(
    "unit",  # That of the peaks.
    "needed",
    "length",  # In observations.
    "elapsed",  # The same in microseconds, or NaN.
    side="f4",
    at="i4",  # The place in its batch of the observation that ended it.
    mark="i4",
    slots=("i4", MOST_CYCLES),  # Those in which it ended.
    peaks=("f4", VIEWS),
)


@lean_kernel
def take(footprint: Record, stream: Record, visits: Record, time: float) -> None:
    details = stream.details
    footprint.unit, footprint.needed = stream.crests.unit, details.needed
    footprint.side, footprint.length = details.side, details.whole.length
    footprint.elapsed = time - details.whole.time
    for c in range(MOST_CYCLES):
        footprint.slots[c] = visits[c].slot if c < len(visits) else 0
    for view in range(VIEWS):
        footprint.peaks[view] = stream.crests.crests[view]
