"""The designs on record in the log, which keep a running family's guarantee from being edited.

Route records a design along with its first evidence, so decide depends on the log alone. Decide
records which design each family runs under. The instance that loaded its configuration last records
a digest of it, and any instance whose own differs stands by.
"""

from collections.abc import Mapping, Set
from hashlib import sha256

from monitor.config.schema import Config
from monitor.engine.plans import plan_for
from monitor.errors import ConfigError, InputError, MonitorError, StateError, located, quoted
from monitor.family.design import Design
from monitor.family.plan import Plan
from monitor.log.base import Log, Output
from monitor.watch.change_test import is_learned

_DIGEST_KEY = b"configuration"
_RANK_KEY = b"configuration/rank"
"""The digest again, and its place in the order in which configurations were loaded."""
_HIGHEST_KEY = b"configuration/loads"


class SupersededError(MonitorError):
    """Routing under a different configuration would lose or misread some family's observations."""


def design_record(log: Log, design: Design) -> Output:
    return Output(log.topics.registry, f"design/{design.fingerprint}".encode(), design.encode())


def running_design(log: Log, family: str) -> Design:
    if (design := running_in(log.latest(log.topics.registry)).get(family)) is None:
        raise InputError(f'family "{family}" has seen no data yet, so there is nothing to act on.')
    return design


def running_in(registry: Mapping[bytes, bytes], started: bool = False) -> dict[str, Design]:
    """Each family's newest revision, or the newest that decide has `started`, which outranks."""
    kinds = (b"family/",) if started else (b"design/", b"family/")
    designs = [
        Design.decode(v) for kind in kinds for k, v in registry.items() if k.startswith(kind)
    ]
    return {design.name: design for design in sorted(designs, key=lambda d: d.revision)}


class Designs:
    def __init__(self, config: Config, plans: Mapping[str, Plan], log: Log) -> None:
        self._config, self._log = config, log
        self.configured = plans
        self._plans = {plan.design.fingerprint: plan for plan in plans.values()}
        reading = sorted(
            (plans[family.design.name].design.fingerprint, entry, source.description)
            for family in config.families
            for entry, source in family.sources.items()
        )
        self._digest = sha256(repr(reading).encode()).hexdigest().encode()
        self._rank = 0
        self.placed: Mapping[str, int] = {}
        """Each family's partition, once the pipeline has prepared the log."""

    def check(self) -> dict[str, str]:
        """Refuse a change that a running family cannot take on. Says what any other would do."""
        running, found = running_in(self._log.latest(self._log.topics.registry)), {}
        for name, plan in self.configured.items():
            with located(f'{self._config.path}: family "{name}"'):
                if text := outlook(plan.design, running.get(name)):
                    found[name] = text
        return found

    def take_effect(self) -> None:
        """As the newest configuration. Two that start at once may tie, and the last then holds."""
        registry = self._log.latest(self._log.topics.registry)
        self._rank = int(registry.get(_HIGHEST_KEY, 0)) + 1
        self._record({_HIGHEST_KEY: b"%d" % self._rank})

    def reinstate(self) -> None:
        self._record({})

    def _record(self, more: Mapping[bytes, bytes]) -> None:
        values = {_DIGEST_KEY: self._digest, _RANK_KEY: b"%b %d" % (self._digest, self._rank)}
        registry = self._log.topics.registry
        self._log.put([Output(registry, *each) for each in {**values, **more}.items()])

    def outranks_the_current(self) -> bool:
        """Whether that is an older one, which stood in while we were away."""
        registry = self._log.latest(self._log.topics.registry)
        digest, _, rank = registry.get(_RANK_KEY, b"").partition(b" ")
        # An earlier release records no rank, and takes effect only as the newest.
        return digest == registry.get(_DIGEST_KEY) and int(rank) < self._rank

    def confirm(self) -> Set[str]:
        """Check that this is still the group's configuration, and name the families under way."""
        registry = self._log.latest(self._log.topics.registry)
        if registry.get(_DIGEST_KEY, self._digest) != self._digest:
            raise SupersededError(
                "another instance has since loaded different families. Give this one the same "
                "configuration and send it SIGHUP, or restart it."
            )
        running = running_in(registry)
        return {
            name
            for name, plan in self.configured.items()
            if name in running and running[name].revision == plan.design.revision
        }

    def by_fingerprint(self, fingerprint: str) -> Plan:
        if fingerprint not in self._plans:
            registry = self._log.latest(self._log.topics.registry)
            if (encoded := registry.get(f"design/{fingerprint}".encode())) is None:
                raise StateError(
                    f'"{self._log.topics.registry}" lacks a design that the evidence log names. '
                    "Restore the topic, or run the configuration that wrote the evidence."
                )
            self._plans[fingerprint] = self.plan_for(Design.decode(encoded))
        return self._plans[fingerprint]

    def plan_for(self, design: Design) -> Plan:
        calibrator = next(iter(self.configured.values())).calibrator
        return self._plans.get(design.fingerprint) or plan_for(design, calibrator)

    def started_under(self, design: Design) -> Output:
        return Output(self._log.topics.registry, f"family/{design.name}".encode(), design.encode())


def _check_change(design: Design, running: Design) -> None:
    if design.revision > running.revision or not (changes := design.changes_from(running)):
        return
    changing, revision = f"changing {' and '.join(changes)}", running.revision + 1
    if running.procedure == "watch":
        raise ConfigError(
            f"it is already running, and cannot go on after {changing}. Undo the change, or set "
            f"revision = {revision} on the family. {forgetting(running)}"
        )
    raise ConfigError(
        f"it is already running, and {changing} would void its guarantee. Undo the change or, to "
        f"end its round and start a new one with a fresh alpha, set revision = {revision} on the "
        "family."
    )


def forgetting(running: Design) -> str:
    """What a new revision costs."""
    if running.procedure != "watch":
        return "That closes whatever is undecided, forgets its data, and spends a fresh alpha."
    learned = [each.name for each in running.hypotheses if is_learned(each)]
    baselines = f", and every baseline of {quoted(learned)}, which must warm up again"
    return (
        f"That resolves its open alarms, and forgets all its evidence{baselines * bool(learned)}."
    )


def outlook(design: Design, running: Design | None) -> str | None:
    """What loading this design would do to the running family, if anything."""
    if running is None:
        return None
    if design.revision > running.revision:
        return f"Revision {design.revision} replaces the running family. {forgetting(running)}"
    _check_change(design, running)
    if changes := design.differences_from(running):
        return f"Changing {' and '.join(changes)} keeps its baselines and open alarms."
    return None
