"""The keys of the configuration that are not part of a family's design."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from monitor.config.alerts import Alerts
from monitor.config.formats import TopicFormat
from monitor.config.secrets import secret
from monitor.durations import SECOND, parse_duration
from monitor.errors import ConfigError
from monitor.ingest.source import SourcedFamily, fields_by_topic
from monitor.ingest.table import Role

_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,200}")
_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]*)):(?P<port>\d{1,5})")


@dataclass(frozen=True, kw_only=True)
class Service:
    listen: str = "127.0.0.1:9464"
    state_dir: str = "state"
    url: str | None = None
    token: Any = None
    protect_reads: bool = False
    silent_after: str = "1h"
    stalled_after: str = "1m"
    max_stream_metrics: int = 200
    max_history_points: int = 1_000_000
    linger_ms: int = 10

    def __post_init__(self) -> None:
        split_address("listen", self.listen)
        if self.url is not None and not re.fullmatch(r"https?://[^\s/@?#]+(/[^\s?#]*)?", self.url):
            raise ConfigError(f'url "{self.url}" must look like "https://monitor.example.org".')
        parse_duration("silent_after", self.silent_after)
        parse_duration("stalled_after", self.stalled_after)
        if self.token is not None:
            secret("token", self.token)
        if self.max_stream_metrics < 0:
            raise ConfigError("max_stream_metrics must be at least 0.")
        if not 0 <= self.linger_ms <= 5_000:
            raise ConfigError("linger_ms must be from 0 to 5,000.")
        if self.max_history_points and not 1_000 <= self.max_history_points <= 10_000_000:
            raise ConfigError("max_history_points must be from 1,000 to 10,000,000, or 0 for none.")

    def revealed_token(self) -> str | None:
        if self.token is not None:
            return secret("token", self.token).reveal().strip()
        if not (token := os.environ.get("MONITOR_TOKEN", "").strip()) and self.protect_reads:
            raise ConfigError('[service]: "protect_reads" needs a token. Set MONITOR_TOKEN.')
        return token or None

    @property
    def silent_seconds(self) -> float:
        return parse_duration("silent_after", self.silent_after) / SECOND

    @property
    def stall_seconds(self) -> float:
        return parse_duration("stalled_after", self.stalled_after) / SECOND

    @property
    def address(self) -> tuple[str, int]:
        return split_address("listen", self.listen)


@dataclass(frozen=True, kw_only=True)
class OAuth:
    """Either a token that something else keeps fresh, or the credentials with which to get one."""

    token: Any = None
    token_url: str | None = None
    client_id: str | None = None
    client_secret: Any = None
    scope: str | None = None


@dataclass(frozen=True, kw_only=True)
class Kafka:
    bootstrap_servers: str | list[str] = "localhost:9092"
    group: str = "monitor"
    decisions_topic: str | None = None
    dead_letter_topic: str | None = None
    start: Literal["earliest", "latest"] = "earliest"
    replication_factor: int | None = None
    session_timeout: float = 10.0
    evidence_partitions: int = 8
    client: dict[str, Any] = field(default_factory=dict, repr=False)
    oauth: OAuth | None = None

    def __post_init__(self) -> None:
        for server in self.servers or [""]:
            split_address("bootstrap_servers", server)
        for key in ("group", "decisions_topic", "dead_letter_topic"):
            if getattr(self, key) is not None:
                check_topic(key, getattr(self, key))
        if self.replication_factor is not None and self.replication_factor < 1:
            raise ConfigError("replication_factor must be at least 1.")
        if not 1 <= self.evidence_partitions <= 1_000:
            raise ConfigError("evidence_partitions must be from 1 to 1,000.")
        if not 1 <= self.session_timeout <= 300:
            raise ConfigError("session_timeout must be from 1 to 300 seconds.")

    @property
    def servers(self) -> list[str]:
        given = self.bootstrap_servers
        return [
            server.strip() for server in (given.split(",") if isinstance(given, str) else given)
        ]


@dataclass(frozen=True, kw_only=True)
class SourceKeys:
    """The hypothesis keys that say where its observations come from."""

    topic: str | None = None
    value: str = "value"
    where: str | None = None
    blank: str | None = None
    time: str | None = None
    history: str | None = None


@dataclass(frozen=True, kw_only=True)
class Config:
    path: Path
    service: Service
    kafka: Kafka | None
    families: list[SourcedFamily]
    alerts: Alerts
    formats: dict[str, TopicFormat]

    @property
    def topics(self) -> dict[str, dict[str, Role]]:
        """The source topics, each with the fields that are read from it."""
        return fields_by_topic(self.families)


def check_topic(key: str, name: str) -> None:
    if not _TOPIC.fullmatch(name) or name in (".", ".."):
        raise ConfigError(
            f'{key} "{name}" is not a name that Kafka allows. '
            "Use up to 200 letters, digits, dots, hyphens and underscores."
        )


def split_address(key: str, address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if match is None or int(match["port"]) > 65535:
        example = Service.listen if key == "listen" else "localhost:9092"
        raise ConfigError(
            f'{key} has "{address}", which is not a host and port such as "{example}".'
        )
    return match["v6"] or match["host"] or "0.0.0.0", int(match["port"])
