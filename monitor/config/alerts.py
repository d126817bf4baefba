"""The [alerts] table."""

from dataclasses import dataclass
from typing import Any

from monitor.family.fields import converted, types_of


@dataclass(frozen=True, kw_only=True)
class Alerts:
    pass


def read_alerts(table: dict[str, Any]) -> Alerts:
    return Alerts(**converted(table, types_of(Alerts)))
