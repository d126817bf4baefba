"""Writes posted records to a source topic, at most once for each idempotency key.

All instances share one transactional id. Taking it fences the last holder, so whoever commits has
seen every key that was committed before.
"""

import threading
import time
from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from kafka import errors

from monitor.errors import InputError
from monitor.log.base import REQUEST_KEY_SECONDS, Output, Partition, Posted, Run
from monitor.log.kafka import lineage, topics, transaction
from monitor.log.kafka.clients import discard, new_identity
from monitor.log.kafka.connection import Connection
from monitor.log.kafka.transaction import ANY_PARTITION

_ATTEMPTS = 4
_MOST_KEYS = 1_000_000


class Intake:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()
        self._producers: dict[bool, Any] = {}
        """By whether the request has a key. One without needs no turn at the shared id."""
        self._seen: dict[bytes, float] = {}
        self._read_to = 0
        self._leaders: dict[Partition, lineage.Leader] = {}
        self._limits: dict[str, int] = {}

    def append(self, topic: str, records: Sequence[Posted], request_key: str | None) -> list[Run]:
        digest = None if request_key is None else sha256(f"{topic} {request_key}".encode()).digest()
        # Records without a key go to one partition, which keeps their order.
        outputs = [Output(topic, k, v, (), 0 if k is None else ANY_PARTITION) for k, v in records]
        with self._lock:
            self._check_fit(topic, records)
            attempts_left = _ATTEMPTS
            while True:
                try:
                    return _runs(topic, self._write(outputs, digest))
                except BaseException as error:
                    discard(self._producers.pop(digest is not None, None))
                    self._limits.pop(topic, None)
                    attempts_left -= 1
                    # With a key, trying again is safe whatever became of the last attempt.
                    if not (digest and attempts_left and isinstance(error, errors.KafkaError)):
                        raise

    def put(self, outputs: Sequence[Output]) -> None:
        with self._lock:
            try:
                self._write(list(outputs), None)
            except BaseException:
                discard(self._producers.pop(False, None))
                raise

    def _check_fit(self, topic: str, records: Sequence[Posted]) -> None:
        if topic not in self._limits:
            with self._connection.admin() as admin:
                topics.ensure(admin, [topic], self._connection.cluster.replication_factor)
                settings = topics.await_described(admin, [topic])[topic].settings
            self._limits[topic] = int(settings["max.message.bytes"])
        for number, (key, value) in enumerate(records, start=1):
            if len(key or b"") + len(value) + 1_000 > self._limits[topic]:
                raise InputError(
                    f'record {number} has {len(value):,} bytes, and topic "{topic}" takes at most '
                    f"{self._limits[topic]:,}. Split it into smaller packs."
                )

    def _write(self, outputs: list[Output], digest: bytes | None) -> list[Any]:
        keyed, group = digest is not None, self._connection.cluster.group
        if keyed not in self._producers:
            name = f"{group}.intake" if keyed else f"{group}.intake.{new_identity()}"
            self._producers[keyed] = self._connection.cluster.producer(name)
            if keyed:
                self._catch_up()
        if digest is None:
            return transaction.write(self._producers[keyed], outputs)
        self._forget_old_keys()
        if digest in self._seen:
            return []
        marker = Output(self._connection.topics.requests, digest, b"")
        sent = transaction.write(self._producers[keyed], [*outputs, marker])
        self._seen[digest] = time.time()
        return sent[:-1]

    def _catch_up(self) -> None:
        topic = self._connection.topics.requests
        leaders = self._connection.ask(lambda admin: lineage.leaders(admin, [topic]))
        if leaders != self._leaders:  # Offsets may have been given out again.
            self._leaders, self._read_to = leaders, 0
        for message in self._connection.everything(topic, [0], self._read_to):
            self._seen[message.key or b""] = message.timestamp / 1000
            self._read_to = message.offset + 1

    def _forget_old_keys(self) -> None:
        oldest = time.time() - REQUEST_KEY_SECONDS
        if len(self._seen) > _MOST_KEYS * 1.1:
            self._seen = dict(list(self._seen.items())[-_MOST_KEYS:])
        if self._seen and next(iter(self._seen.values())) < oldest - 3_600:
            self._seen = {digest: when for digest, when in self._seen.items() if when >= oldest}

    def close(self) -> None:
        for producer in self._producers.values():
            discard(producer)


def _runs(topic: str, sent: Sequence[Any]) -> list[Run]:
    """Other producers' records may lie between ours."""
    runs: list[list[int]] = []
    for partition, offset in sorted((each.value.partition, each.value.offset) for each in sent):
        if runs and runs[-1][0] == partition and runs[-1][2] == offset:
            runs[-1][2] += 1
        else:
            runs.append([partition, offset, offset + 1])
    return [Run(Partition(topic, number), range(start, end)) for number, start, end in runs]
