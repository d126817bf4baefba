"""The designs on record in the log, which keep a running family's guarantee from being edited.

Route records a design along with its first evidence, so decide depends on the log alone. Decide
records which design each family started under.
"""

from collections.abc import Mapping, Set

from monitor.config.schema import Config
from monitor.errors import ConfigError, StateError, located
from monitor.family.design import Design
from monitor.family.plan import Plan
from monitor.log.base import Log, Output


class Designs:
    def __init__(self, config: Config, plans: Mapping[str, Plan], log: Log) -> None:
        self._config, self._log = config, log
        self.configured = plans
        self._plans = {plan.design.fingerprint: plan for plan in plans.values()}

    def check(self) -> Set[str]:
        """Name the families that have seen data. Refuse the configuration if it changes one."""
        registry = self._log.latest(self._log.topics.registry)
        routed = {
            design.name: design
            for key, value in registry.items()
            if key.startswith(b"design/") and (design := Design.decode(value))
        }
        for name, plan in self.configured.items():
            started = registry.get(f"family/{name}".encode())
            running = routed.get(name) if started is None else Design.decode(started)
            if running and (changes := plan.design.changes_from(running)):
                with located(f'{self._config.path}: family "{name}"'):
                    raise ConfigError(
                        f"it is already running, and changing {' and '.join(changes)} would void "
                        "its guarantee. Undo the change, or give the family a new name to start "
                        "again with a fresh alpha."
                    )

        return routed.keys()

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
        return self._plans.get(design.fingerprint) or Plan(design, calibrator)

    def routed_under(self, design: Design) -> Output:
        key = f"design/{design.fingerprint}".encode()
        return Output(self._log.topics.registry, key, design.encode())

    def started_under(self, design: Design) -> Output:
        return Output(self._log.topics.registry, f"family/{design.name}".encode(), design.encode())
