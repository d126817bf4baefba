"""The [alerts] table."""

import re
from dataclasses import dataclass, field
from typing import Any

from monitor.config.addresses import check_stated
from monitor.config.secrets import Secret
from monitor.durations import SECOND, parse_duration
from monitor.errors import ConfigError
from monitor.family.fields import converted, types_of

_LABEL = re.compile(r"(?!__)[A-Za-z_][A-Za-z0-9_]*")
_OWN_LABELS = ("alertname", "family", "family_instance", "hypothesis", "stream", "decision_id")


@dataclass(frozen=True, kw_only=True)
class Alerts:
    alertmanager: str | Secret | list[str | Secret] = field(default_factory=list)
    alertmanager_token: Secret | None = None
    webhook: str | Secret | None = None
    webhook_token: Secret | None = None
    labels: dict[str, str] = field(default_factory=dict)
    resend: str = "1m"
    min_duration: str = "1m"
    hold: str = "1h"

    def __post_init__(self) -> None:
        for url in self.alertmanagers:
            check_stated("alertmanager", url)
        if self.webhook is not None:
            check_stated("webhook", self.webhook)
        for receiver in ("alertmanager", "webhook"):
            if token := getattr(self, f"{receiver}_token"):
                check_stated(f"{receiver}_token", token)
                if not getattr(self, receiver):
                    raise ConfigError(f'"{receiver}_token" needs "{receiver}", the URL to send to.')
        for name in self.labels:
            if name in _OWN_LABELS:
                raise ConfigError(f'label "{name}" is set by the daemon. Choose another name.')
            if not _LABEL.fullmatch(name):
                raise ConfigError(f"label {name!r} may have only letters, digits and underscores.")
        for key in ("resend", "min_duration", "hold"):
            if self.seconds(key) < 1:
                raise ConfigError(f'{key} must be at least "1s".')

    @property
    def alertmanagers(self) -> list[str | Secret]:
        return self.alertmanager if isinstance(self.alertmanager, list) else [self.alertmanager]

    def seconds(self, key: str) -> float:
        return parse_duration(key, getattr(self, key)) / SECOND


def read_alerts(table: dict[str, Any]) -> Alerts:
    types = types_of(Alerts)
    for key in table.keys() & types.keys() - {"labels", "resend", "min_duration", "hold"}:
        try:
            converted({key: table[key]}, types)
        except ConfigError:  # Its message would quote the value, which may be a secret.
            url = "" if key.endswith("_token") else "a URL, "
            raise ConfigError(
                f'{key} must be {url}{{ env = "NAME" }} or {{ file = "PATH" }}.'
            ) from None
    return Alerts(**converted(table, types))
