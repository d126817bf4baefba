"""Takes records to Kafka or to an embedded daemon, and learns which of them were refused."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

from monitor.cli.client import DaemonClient
from monitor.config.schema import Config
from monitor.log.base import LogUnavailableError, Posted, SharedLog
from monitor.log.receipts import Receipt, Refused
from monitor.service.connect import open_log

_PATIENCE_SECONDS = 60
"""A first start compiles for about half as long."""
_BEHIND = "The daemon has not dealt with them all yet."


class Courier(Protocol):
    doubt: str | None
    """Why there may be more refusals than are known."""

    def send(self, topic: str, records: Sequence[Posted]) -> None: ...

    def refusals(self) -> list[Refused]: ...

    def close(self) -> None: ...


def courier_for(config: Config, waits: bool) -> Courier:
    return _ToKafka(config, waits) if config.kafka else _ToDaemon(config, waits)


class _ToDaemon:
    def __init__(self, config: Config, waits: bool) -> None:
        self._client, self._wait = DaemonClient.of(config), _PATIENCE_SECONDS * waits
        self._refused: dict[str, Refused] = {}
        self.doubt: str | None = None

    def send(self, topic: str, records: Sequence[Posted]) -> None:
        if (refused := self._client.append(topic, records, self._wait)) is None:
            self._wait, self.doubt = 0, _BEHIND
        for each in refused or ():
            first = self._refused.get(each.cause, each._replace(observations=0))
            count = first.observations + each.observations
            self._refused[each.cause] = first._replace(observations=count)

    def refusals(self) -> list[Refused]:
        return list(self._refused.values())

    def close(self) -> None:
        self._client.close()


class _ToKafka:
    def __init__(self, config: Config, waits: bool) -> None:
        log = open_log(config)
        assert isinstance(log, SharedLog)
        self._log, self._waits = log, waits
        self._receipt: Receipt | None = None
        self.doubt: str | None = None

    def send(self, topic: str, records: Sequence[Posted]) -> None:
        if self._waits:
            self._waits, self.doubt = False, "The dead letters cannot be read from here."
            with suppress(LogUnavailableError):  # Sending needs fewer rights than this.
                self._receipt, self.doubt = Receipt(self._log), None
        runs = self._log.append(topic, records, None)
        if self._receipt:
            self._receipt.add(runs)

    def refusals(self) -> list[Refused]:
        if self._receipt is None:
            return []
        try:
            is_running = self._log.has_instances()
            refused = self._receipt.refusals(_PATIENCE_SECONDS) if is_running else None
        except LogUnavailableError as error:
            self.doubt = f"They are stored, but the daemon's progress cannot be read: {error}"
            return []
        if refused is None:
            self.doubt = _BEHIND if is_running else "No daemon is reading them yet."
        return refused or []

    def close(self) -> None:
        self._log.close()
