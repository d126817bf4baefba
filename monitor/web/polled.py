"""Asks the log in the background, so that an outage cannot hang the page."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from monitor.errors import MonitorError

_FIRST_PATIENCE_SECONDS, _PATIENCE_SECONDS = 1.0, 0.2
_SLOW_SECONDS = 5.0

_Value = TypeVar("_Value")


class Polled(Generic[_Value]):
    """The latest answer to a slow question, which is asked only while someone is looking."""

    def __init__(self, ask: Callable[[], _Value], value: _Value, fresh_seconds: float) -> None:
        self._ask, self._value, self._fresh_seconds = ask, value, fresh_seconds
        self._lock = threading.Lock()
        self._thread = threading.Thread()
        self._asked = -fresh_seconds
        self._failure: str | None = None
        self.has_answered = False

    def wake(self) -> None:
        """Several questions can then be waited for at once."""
        with self._lock:
            is_due = time.monotonic() >= self._asked + self._fresh_seconds
            if is_due and not self._thread.is_alive():
                self._asked = time.monotonic()
                self._thread = threading.Thread(target=self._refresh, daemon=True)
                self._thread.start()

    def get(self) -> _Value:
        self.wake()
        patience = _PATIENCE_SECONDS if self.has_answered else _FIRST_PATIENCE_SECONDS
        self._thread.join(max(0, self._asked + patience - time.monotonic()))
        return self._value

    @property
    def trouble(self) -> str | None:
        slow = self._thread.is_alive() and time.monotonic() > self._asked + _SLOW_SECONDS
        return self._failure or ("it is slow to answer." if slow else None)

    def _refresh(self) -> None:
        try:
            self._value, self._failure, self.has_answered = self._ask(), None, True
        except MonitorError as error:
            self._failure = str(error)
