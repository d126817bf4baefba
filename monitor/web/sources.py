"""All that the page is drawn from: this instance's families, and what the log says of the rest."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from monitor.config.schema import Config
from monitor.explain.account import Accounts
from monitor.history.casebook import Mark
from monitor.log.base import Log
from monitor.telemetry.health import Health
from monitor.telemetry.view import View
from monitor.web.holding import Inspect
from monitor.web.polled import Polled
from monitor.web.refusals import RefusalFollower, Refusals
from monitor.web.register import Register


class Shared(NamedTuple):
    """What the registry tells every instance."""

    owners: Mapping[str, str]
    marks: Mapping[str, Mark]


class Sources:
    def __init__(
        self,
        config: Config,
        url: str,
        log: Log,
        view: View,
        inspect: Inspect,
        shared: Callable[[], Shared],
        health: Health,
    ) -> None:
        self.config, self.url, self.view, self.inspect = config, url, view, inspect
        self.accounts, self.health = Accounts(config.families), health
        self.register = Register(log, lambda: health.losses_of(log.topics.decisions))
        self.decisions = Polled(self.register.catch_up, None, fresh_seconds=0.0)
        self.refusals = Polled[list[Refusals]](RefusalFollower(log).catch_up, [], fresh_seconds=1.0)
        self._shared = Polled(shared, Shared({}, {}), fresh_seconds=3.0)

    def owner_of(self, family: str) -> str | None:
        """The address of the other instance that last claimed it."""
        owner = self._shared.get().owners.get(family, "") if self.config.kafka else ""
        return owner if owner != self.url and owner.startswith(("http://", "https://")) else None

    def marks(self) -> dict[str, Mark]:
        """A family's own instance has them at once, and the others within a few seconds."""
        marks, is_whole = dict[str, Mark](), True
        for family in self.accounts.designs:
            with self.inspect(family) as held:
                marks |= held.journal.casebook.marks if held else {}
                is_whole &= held is not None
        return marks if is_whole else {**self._shared.get().marks, **marks}
