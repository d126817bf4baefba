"""Creates our topics, and refuses existing ones whose settings would lose state."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import errors
from kafka.admin import ConfigResource

from monitor.errors import StateError
from monitor.log.base import DEAD_LETTER_SECONDS, REQUEST_KEY_SECONDS, Topics

SHARDS = 8
"""A family's shard follows from its name and this number, so it can never change."""

_KEPT = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_COMPACTED = {"cleanup.policy": "compact"}


class _Layout(NamedTuple):
    partitions: int
    required: Mapping[str, str]
    preferred: Mapping[str, str]


def _layouts(topics: Topics) -> dict[str, _Layout]:
    def segments(mebibytes: int) -> dict[str, str]:
        # Only closed segments are compacted or deleted, so small ones keep storage near the state.
        return {"segment.bytes": str(mebibytes * 2**20), "segment.ms": "3600000"}

    def kept_for(seconds: int) -> dict[str, str]:
        return {"cleanup.policy": "delete", "retention.ms": str(seconds * 1000)}

    eager = {"min.cleanable.dirty.ratio": "0.2"}
    return {
        topics.evidence: _Layout(SHARDS, _KEPT, segments(32)),
        topics.state: _Layout(SHARDS, _COMPACTED, segments(16) | eager),
        topics.registry: _Layout(1, _COMPACTED, segments(2) | eager),
        topics.requests: _Layout(1, {}, segments(16) | kept_for(REQUEST_KEY_SECONDS)),
        topics.decisions: _Layout(1, {}, _KEPT),
        topics.dead_letters: _Layout(
            1, {}, kept_for(DEAD_LETTER_SECONDS) | {"max.message.bytes": str(2 * 2**20)}
        ),
    }


def create_own(admin: Any, topics: Topics, replication_factor: int | None) -> None:
    layouts = _layouts(topics)
    existing = set(admin.list_topics())
    for name, layout in layouts.items():
        if name not in existing:
            settings = {**layout.preferred, **layout.required}
            create(admin, name, replication_factor, layout.partitions, settings)
    admin.wait_for_topics(list(layouts))
    for described in admin.describe_topics(list(layouts)):
        name, layout = described["name"], layouts[described["name"]]
        if len(described["partitions"]) < layout.partitions:
            raise StateError(
                f'topic "{name}" has too few partitions. Raise them to {layout.partitions}.'
            )
        actual = settings_of(admin, name) if layout.required else {}
        for key, value in layout.required.items():
            if actual[key] != value:
                raise StateError(
                    f'topic "{name}" has {key}={actual[key]}, under which Kafka could drop state. '
                    f"Set it to {value}."
                )


def create(
    admin: Any,
    name: str,
    replication_factor: int | None,
    partitions: int = 1,
    settings: Mapping[str, str] | None = None,
) -> None:
    layout = {
        "num_partitions": partitions,
        "replication_factor": replication_factor or -1,
        "configs": dict(settings or {}),
    }
    with suppress(errors.TopicAlreadyExistsError):  # Another instance got there first.
        admin.create_topics({name: layout})


def settings_of(admin: Any, topic: str) -> dict[str, str]:
    described = admin.describe_configs([ConfigResource("topic", topic)], config_filter="all")
    if not (entries := described.get("topic", {}).get(topic)):
        raise errors.TopicAuthorizationFailedError(f'we need DescribeConfigs on "{topic}".')
    return {key: entry["value"] for key, entry in entries.items()}
