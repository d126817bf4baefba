"""The [topic.NAME] tables: how each topic's messages are encoded."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from monitor.family.fields import converted, types_of
from monitor.ingest.records import RecordDecoder
from monitor.ingest.table import Fields


@dataclass(frozen=True, kw_only=True)
class TopicFormat:
    pass


def read_formats(tables: dict[str, Any], topics: Mapping[str, Fields]) -> dict[str, TopicFormat]:
    return {
        k: TopicFormat(**converted(table, types_of(TopicFormat))) for k, table in tables.items()
    }


def decoders_for(
    topics: Mapping[str, Fields], formats: Mapping[str, TopicFormat]
) -> dict[str, RecordDecoder]:
    return {topic: RecordDecoder(fields) for topic, fields in topics.items()}
