"""What each of the daemon's own topics needs, and what it would like."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from monitor.log.base import DEAD_LETTER_SECONDS, LARGEST_MESSAGE, REQUEST_KEY_SECONDS, Topics

REPLICAS, IN_SYNC = 3, 2
LEAST_MESSAGE_LIMIT = LARGEST_MESSAGE + 100_000

_KEPT = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_COMPACTED = {"cleanup.policy": "compact"}


class Layout(NamedTuple):
    partitions: int = 1
    required: Mapping[str, str] = {}
    preferred: Mapping[str, Sequence[str]] = {}
    """For each setting the values to try, best first. A hosted cluster may refuse them all."""

    @property
    def settings(self) -> dict[str, str]:
        return {**{key: values[0] for key, values in self.preferred.items()}, **self.required}

    def faults(self, topic: str, partitions: int, settings: Mapping[str, str]) -> Iterator[str]:
        """The ways in which an existing topic could lose state."""
        if partitions < self.partitions:
            yield f'topic "{topic}" has too few partitions. Raise them to {self.partitions}.'
        for key, value in self.required.items():
            if settings[key] != value:
                yield (
                    f'topic "{topic}" has {key}={settings[key]}, under which Kafka could drop '
                    f"state. Set it to {value}."
                )


def layouts(topics: Topics, shards: int) -> dict[str, Layout]:
    def segments(mebibytes: int) -> dict[str, list[str]]:
        # Only closed segments are compacted or deleted, so small ones keep storage near the state.
        return {
            "segment.bytes": [str(size * 2**20) for size in (mebibytes, 50, 100)],
            "segment.ms": [str(hours * 3_600_000) for hours in (1, 4, 24)],
        }

    def kept_for(seconds: int) -> dict[str, list[str]]:
        return {"cleanup.policy": ["delete"], "retention.ms": [str(seconds * 1000)]}

    eager = {"min.cleanable.dirty.ratio": ["0.2"]}
    return {
        topics.registry: Layout(1, _COMPACTED, segments(2) | eager),
        topics.evidence: Layout(shards, _KEPT, segments(32)),
        topics.state: Layout(shards, _COMPACTED, segments(16) | eager),
        topics.requests: Layout(1, {}, segments(16) | kept_for(REQUEST_KEY_SECONDS)),
        topics.decisions: Layout(1, {}, {key: [value] for key, value in _KEPT.items()}),
        topics.dead_letters: Layout(
            1, {}, kept_for(DEAD_LETTER_SECONDS) | {"max.message.bytes": [str(2 * 2**20)]}
        ),
    }


def needs(topic: str, layout: Layout) -> str:
    settings = "".join(f", {key}={value}" for key, value in layout.required.items())
    return f'"{topic}" with partitions={layout.partitions}{settings}'


def commands(
    topics: Topics, shards: int, server: str, replication_factor: int | None
) -> Iterator[str]:
    """A shell script for whoever makes the topics in advance."""
    replicas = replication_factor or REPLICAS
    yield f"# Each needs max.message.bytes of at least {LEAST_MESSAGE_LIMIT}, as by default."
    for topic, layout in layouts(topics, shards).items():
        settings = layout.settings | (
            {"min.insync.replicas": str(IN_SYNC)} if replicas >= REPLICAS else {}
        )
        yield f"\n# Required: {needs(topic, layout)}. The rest is advice."
        yield " \\\n  ".join(
            [
                f"kafka-topics.sh --bootstrap-server {server} --create --if-not-exists",
                f"--topic {topic} --partitions {layout.partitions} --replication-factor {replicas}",
                *(f"--config {key}={value}" for key, value in settings.items()),
            ]
        )
