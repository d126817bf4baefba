"""Settings for a process that is ours alone, and that churns through records."""

import ctypes
import gc
import time
from contextlib import suppress
from functools import cache

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_WORK_BETWEEN_SWEEPS = 3.0
"""In seconds of processor time. Garbage comes of work, so an idle daemon is rarely swept."""


@cache
def exempt_from_sweeps() -> None:
    """What is loaded by now stays for good. A later call would also keep a family's state."""
    gc.freeze()


class Sweeper:
    """The Kafka client leaves a few cycles around large buffers, too few to wake the collector."""

    def __init__(self) -> None:
        self._due = time.process_time() + _WORK_BETWEEN_SWEEPS

    def sweep_if_due(self) -> None:
        if time.process_time() >= self._due:
            gc.collect()
            self._due = time.process_time() + _WORK_BETWEEN_SWEEPS


def reclaim() -> None:
    """A family's parts refer to each other, so one that was dropped waits for the collector."""
    gc.collect()
    give_back()


def give_back() -> None:
    """glibc keeps what is freed in the middle of its heap, unless it is asked."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def limit_fragmentation() -> None:
    """glibc would give each thread a heap of its own, and let snapshots swell every one of them."""
    with suppress(AttributeError, OSError, TypeError):  # Other C libraries have no such settings.
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_ARENA_MAX, 1)
        set_option(_M_MMAP_THRESHOLD, 2 * 2**20)
