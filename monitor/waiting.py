"""Tells whoever waits for the compiler what is going on. A library's user is told nothing."""

import time
from collections.abc import Callable
from dataclasses import dataclass

_NOTICE = (
    "Compiling for this machine, which takes up to a minute. It is done once for each kind of test."
)
_QUIET_SECONDS = 1.0


@dataclass
class _Audience:
    say: Callable[[str], object] | None = None
    waiting_since: float | None = None


_audience = _Audience()


def announce_with(say: Callable[[str], object]) -> None:
    _audience.say = say


def note_compiling() -> None:
    """It speaks once, when it is plain that there is more than a little to compile."""
    _audience.waiting_since = since = _audience.waiting_since or time.monotonic()
    if (say := _audience.say) and time.monotonic() - since > _QUIET_SECONDS:
        _audience.say = None
        say(_NOTICE)
