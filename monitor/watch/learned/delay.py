"""An estimate that comes into use late, so that a change is judged by what was known before it.

The delay is fixed beforehand. One that waited for calm would favour the estimates that are too low.
"""

from monitor.compiled import lean_kernel
from monitor.watch.records import Record, record

DELAYED = record(used="f4", waiting="f4")

_SHARE_OF_AGE = 16
"""A young stream's estimates still improve fast, so it waits for at most this part of its age."""


@lean_kernel
def longest_delay(seen: int) -> int:
    """A power of two."""
    delay = 1
    while 2 * delay * _SHARE_OF_AGE <= seen and delay < 256:
        delay *= 2
    return delay


@lean_kernel
def is_due(seen: int, delay: int, longest: int) -> bool:
    """An estimate passed on at these times is from one to two delays old. Both are powers of 2."""
    return seen & (min(delay, longest) - 1) == 0


@lean_kernel
def pass_on(delayed: Record, estimate: float, at_once: bool) -> None:
    delayed.used, delayed.waiting = estimate if at_once else delayed.waiting, estimate
