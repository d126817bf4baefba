"""The [topic.NAME] tables: how each topic's messages are encoded, and where they come from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from monitor.config.addresses import check_stated, endpoint
from monitor.config.polls import Poll, PollKeys, poll_of
from monitor.config.secrets import Secret, secret
from monitor.endpoints import Endpoint
from monitor.errors import ConfigError, located, unknown
from monitor.family.fields import converted, types_of
from monitor.ingest.avro import AvroReader
from monitor.ingest.envelopes import UNWRAPPERS, Envelope
from monitor.ingest.records import RecordDecoder
from monitor.ingest.table import Fields


@dataclass(frozen=True, kw_only=True)
class TopicFormat(PollKeys):
    envelope: Envelope | None = None
    schema_registry: str | Secret | None = None

    def __post_init__(self) -> None:
        if self.schema_registry is not None:
            check_stated("schema_registry", self.schema_registry)
        if poll_of(self) and (self.envelope or self.schema_registry):
            raise ConfigError(
                'the daemon writes plain records from "prometheus". Remove "envelope" and '
                '"schema_registry".'
            )


def read_formats(tables: dict[str, Any], topics: Mapping[str, Fields]) -> dict[str, TopicFormat]:
    formats = {}
    for topic, table in tables.items():
        with located(f"[topic.{topic}]"):
            if topic not in topics:
                if dotted := next((t for t in topics if t.startswith(f"{topic}.")), None):
                    raise ConfigError(f'put a name with dots in quotes: [topic."{dotted}"].')
                raise ConfigError(f"no family reads it: {unknown('topic', topic, topics)}")
            if "prometheus_token" in table:  # The usual message would quote it.
                secret("prometheus_token", table["prometheus_token"])
            formats[topic] = TopicFormat(**converted(table, types_of(TopicFormat)))
    return formats


def polls_in(formats: Mapping[str, TopicFormat]) -> dict[str, Poll]:
    return {topic: poll for topic, form in formats.items() if (poll := poll_of(form))}


def decoders_for(
    topics: Mapping[str, Fields], formats: Mapping[str, TopicFormat], from_files: bool = False
) -> dict[str, RecordDecoder]:
    """Files hold no Avro, so reading them needs neither the registry nor its secret."""
    decoders = {}
    for topic, fields in topics.items():
        form = formats.get(topic, TopicFormat())
        with located(f"[topic.{topic}]"):
            registry = None if from_files else form.schema_registry
            avro = _avro(endpoint("schema_registry", registry)) if registry else None
        unwrap = UNWRAPPERS[form.envelope] if form.envelope else None
        decoders[topic] = RecordDecoder(fields, unwrap, avro)
    return decoders


@cache
def _avro(registry: Endpoint) -> AvroReader:
    from monitor.log.schema_registry import SchemaRegistry

    return AvroReader(SchemaRegistry(registry).schemas)
