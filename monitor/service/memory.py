"""Settings for a process that is ours alone, and that churns through records."""

import ctypes
import gc
import time
from contextlib import suppress

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_SECONDS_BETWEEN_SWEEPS = 10.0


def relax_collector() -> None:
    """Records are short-lived and form no cycles. The default threshold rescans them endlessly."""
    gc.freeze()
    gc.set_threshold(200_000)


class Sweeper:
    """The Kafka client leaves a few cycles around large buffers, too few to wake the collector."""

    def __init__(self) -> None:
        self._due = 0.0

    def sweep_if_due(self) -> None:
        if time.monotonic() >= self._due:
            gc.collect()
            self._due = time.monotonic() + _SECONDS_BETWEEN_SWEEPS


def limit_fragmentation() -> None:
    """glibc would give each thread a heap of its own, and let snapshots swell every one of them."""
    with suppress(AttributeError, OSError, TypeError):  # Other C libraries have no such settings.
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_ARENA_MAX, 1)
        set_option(_M_MMAP_THRESHOLD, 2 * 2**20)
