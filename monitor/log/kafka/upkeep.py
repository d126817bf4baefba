"""Keeps the daemon's own topics in being, and finds what is wrong with them or with its group."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kafka.admin import OffsetSpec

from monitor.errors import StateError
from monitor.log.base import Inspection, LogUnavailableError, Problem, Topics
from monitor.log.kafka import topics
from monitor.log.kafka.clients import Cluster
from monitor.log.kafka.connection import Connection
from monitor.log.kafka.internals import kafka_version
from monitor.log.kafka.layouts import IN_SYNC, LEAST_MESSAGE_LIMIT, REPLICAS, layouts, needs
from monitor.log.kafka.topics import Described

OLDEST_KAFKA = (3, 0)
"""The first that lists open transactions. Topics have had ids since 2.8."""


class Upkeep:
    def __init__(self, cluster: Cluster, own_topics: Topics) -> None:
        # A connection of its own, so that no stage waits behind a question to a lost broker.
        self._connection, self._own = Connection(cluster, own_topics), own_topics
        self._layouts = layouts(self._own, cluster.shards)
        self._lock = threading.Lock()  # A reload's pipeline starts before the last one has gone.
        self._recreated: set[str] = set()
        self.described: dict[str, Described] = {}
        """Our own topics, as they were last seen."""

    def prepare(self) -> None:
        """Create what is missing, and refuse a topic that could lose state."""
        if (version := self._connection.ask(kafka_version)) < OLDEST_KAFKA:
            raise StateError(
                "the daemon needs Kafka {}.{} or later, and this cluster answers as {}.{}.".format(
                    *OLDEST_KAFKA, *version
                )
            )
        with self._lock, self._connection.admin() as admin:
            if refusals := self._mend(admin):
                raise LogUnavailableError(" ".join(refusals.values()))
            if faults := [fault for name in self._layouts for fault in self._faults(name)]:
                raise StateError(" ".join(faults))

    def inspect(self, sources: Sequence[str]) -> Inspection:
        with self._lock, self._connection.admin() as admin:
            refusals = self._mend(admin)
            problems = [Problem("missing_topic", *each) for each in refusals.items()]
            for name in sorted(set(sources) - topics.existing(admin, sources)):
                account = f'Topic "{name}" does not exist, or the daemon may not read it.'
                problems.append(Problem("missing_topic", name, account))
            for name in self._layouts.keys() - refusals.keys():
                if account := " ".join([*self._faults(name), *self._hazards(name)]):
                    problems.append(Problem("unsafe_topic", name, account))
            problems += [*self._weaknesses(admin), *self._strangers()]
            recreated, self._recreated = self._recreated, set()
        return Inspection(problems, recreated)

    def _mend(self, admin: Any) -> dict[str, str]:
        """Gives the reason for each topic that is still missing."""
        found, refusals = topics.describe(admin, self._layouts), {}
        missing = [name for name in self._layouts if name not in found]
        has_run = bool(missing) and self._has_run(found)
        if has_run:  # Or the broker that answered is behind the others.
            found |= topics.describe(admin, missing)
            missing = [name for name in missing if name not in found]
        for name in missing:
            if name == self._own.registry and has_run:
                refusals[name] = (
                    f'Topic "{name}" is gone, and with it the guard on running designs, what was '
                    "alerted and how far Prometheus was polled. Restore it, or set backfill = "
                    '"0s" on any polled topic and have it made: '
                    f"{needs(name, self._layouts[name])}."
                )
                continue
            try:
                factor = self._connection.cluster.replication_factor
                topics.create(admin, name, factor, self._layouts[name])
            except LogUnavailableError as error:
                refusals[name] = str(error)
        if made := [name for name in missing if name not in refusals]:
            found |= topics.await_described(admin, made)
            self._recreated.update(made if has_run else ())
        known = self.described
        self._recreated.update(n for n in found if n in known and known[n].id != found[n].id)
        self.described = known | found
        return refusals

    def _has_run(self, found: Mapping[str, Described]) -> bool:
        """Whether any instance has, as against a first start that is under way or was cut off."""
        written = (name for name in (self._own.registry, self._own.evidence) if name in found)
        return any(
            any(self._connection.offsets(name, None, OffsetSpec.LATEST).values())
            for name in written
        )

    def _faults(self, name: str) -> Iterator[str]:
        topic = self.described[name]
        return self._layouts[name].faults(name, topic.partitions, topic.settings)

    def _hazards(self, name: str) -> Iterator[str]:
        """Settings that do not stop a start, since a daemon may run well under them for long."""
        settings = self.described[name].settings
        published = name in (self._own.decisions, self._own.dead_letters)
        if published and "compact" in settings["cleanup.policy"]:
            yield (
                f'topic "{name}" is compacted, so Kafka keeps one record for each key and refuses '
                "those with none. Set cleanup.policy to delete."
            )
        limit = int(settings["max.message.bytes"])
        if limit < LEAST_MESSAGE_LIMIT and name in (self._own.evidence, self._own.state):
            yield (
                f'topic "{name}" has max.message.bytes={limit}, which a commit may exceed. '
                f"Raise it to {LEAST_MESSAGE_LIMIT}."
            )

    def _weaknesses(self, admin: Any) -> Iterator[Problem]:
        """Only those that the cluster has the brokers to mend."""
        weak = {}
        for name, topic in self.described.items():
            in_sync = min(topic.replicas, int(topic.settings.get("min.insync.replicas", IN_SYNC)))
            if topic.replicas < REPLICAS or in_sync < IN_SYNC:
                weak[name] = topic.replicas, in_sync
        brokers = len(admin.describe_cluster()["brokers"]) if weak else 0
        for name, (replicas, in_sync) in weak.items():
            if brokers >= REPLICAS or replicas < brokers:
                yield Problem(
                    "weak_topic",
                    name,
                    f'Topic "{name}" has replicas={replicas} and min.insync.replicas={in_sync}, '
                    f"so losing a broker can lose records. Give it {REPLICAS} and {IN_SYNC}.",
                )

    def _strangers(self) -> Iterator[Problem]:
        """Kafka would give one a share of the partitions, and their records would go untested."""
        group = self._connection.cluster.group
        if others := self._clients("route")[1]:
            yield Problem(
                "foreign_consumer",
                group,
                f'Consumer "{others[0]}" is in group "{group}", and takes records that the daemon '
                "then never sees. Give it a group of its own.",
            )

    def has_instances(self) -> bool:
        """In both stages, since each learns for itself that it must stand by."""
        return all(self._clients(stage)[0] for stage in ("route", "decide"))

    def _clients(self, stage: str) -> tuple[list[str], list[str]]:
        """The stage's members: ours, and the others."""
        cluster = self._connection.cluster
        group, prefix = cluster.group_of(stage), f"{cluster.group}.{stage}."
        described = self._connection.ask(lambda admin: admin.describe_groups([group]))[group]
        names = [member["client_id"] for member in described["members"]]
        ours = [name for name in names if name.startswith(prefix)]
        return ours, [name for name in names if name not in ours]

    def close(self) -> None:
        self._connection.close()
