"""Runs a poller in a thread, a bounded way ahead of the stage that stores its records.

So a slow server holds up neither another topic nor the stage's place in its group.
"""

import threading

from monitor.service.polling.poller import Fetched, Poller

_MOST_RECORDS_WAITING = 15_000


class Feed:
    def __init__(self, poller: Poller, through: int) -> None:
        self.through = through
        """Every step up to this time has been taken."""
        self._poller, self._changed = poller, threading.Condition()
        self._records: list[bytes] = []
        self._fetched = self._filled = through
        self._failure: Exception | None = None
        threading.Thread(target=self._fill, name="poller", daemon=True).start()

    def take(self) -> Fetched:
        """The records that wait, and the end of the last range that had any."""
        with self._changed:
            if self._failure:
                raise self._failure
            records, self._records, self.through = self._records, [], self._fetched
            self._changed.notify()
            return Fetched(records, self._filled)

    def close(self) -> None:
        """A request under way is left to end by itself."""
        with self._changed:
            self._poller.stop.set()
            self._changed.notify()

    def _fill(self) -> None:
        try:
            for records, through in self._poller.follow(self.through):
                with self._changed:
                    self._records += records
                    self._fetched, self._filled = through, through if records else self._filled
                    self._changed.wait_for(self._may_go_on)
        except Exception as error:
            self._failure = error

    def _may_go_on(self) -> bool:
        return len(self._records) < _MOST_RECORDS_WAITING or self._poller.stop.is_set()
