"""Observations that keep coming, whatever happens to the daemons or the broker."""

import json
import random
import threading
from contextlib import suppress

import httpx
from kafka import KafkaProducer, errors

from monitor.log.kafka.clients import discard, within
from tools.faults.checker import DECISIVE, EPOCH

STREAMS_PER_PARTITION = 10


class Load(threading.Thread):
    """Each stream keeps to one partition, so its order is fixed."""

    def __init__(self, seed):
        super().__init__(daemon=True)
        self.partitions, self._random, self._serial = 1, random.Random(seed), 0
        self._finishing = threading.Event()

    def run(self):
        while not self._finishing.wait(0.1):
            streams = [self._random.randrange(self._streams) for _ in range(25)]
            batch = [self.record(stream, self._random.randint(-1, 2)) for stream in streams]
            if self._random.random() < 0.3:
                batch.append(self.bad_record())
            self.deliver(batch)
        self.deliver([self.record(stream, DECISIVE) for stream in range(self._streams)])

    def finish(self):
        self._finishing.set()
        self.join(120)
        assert not self.is_alive()

    @property
    def _streams(self):
        return self.partitions * STREAMS_PER_PARTITION

    def record(self, stream, value):
        self._serial += 1
        record = {"stream": f"s{stream}", "value": value, "at": EPOCH + self._serial}
        return stream // STREAMS_PER_PARTITION, json.dumps(record).encode()

    def bad_record(self):
        self._serial += 1
        return 0, f'"bad {self._serial}"'.encode()


class KafkaLoad(Load):
    """A batch may fail to arrive. The checker reads the topic to learn which did."""

    def __init__(self, seed, deployment):
        super().__init__(seed)
        self._deployment, self._producer = deployment, None
        self.abort_wanted = threading.Event()

    def run(self):
        super().run()
        discard(self._producer)

    def deliver(self, batch):
        while True:
            try:
                return within(10, lambda: self._transact(batch))
            except (errors.KafkaError, OSError, ValueError):  # The last is for a new partition.
                discard(self._producer)
                self._producer = None

    def _transact(self, batch):
        if self._producer is None:
            self._producer = KafkaProducer(
                bootstrap_servers=self._deployment.servers,
                transactional_id=f"upstream-{self._deployment.group}",
                metadata_max_age_ms=500,
            )
            self._producer.init_transactions()
        producer = self._producer
        producer.begin_transaction()
        for partition, value in batch:
            producer.send(self._deployment.topic, value, partition=partition)
        producer.flush()
        if self.abort_wanted.is_set():
            producer.abort_transaction()
            self.abort_wanted.clear()
        else:
            producer.commit_transaction()


class HttpLoad(Load):
    """It repeats a request, under the same key, until it is acknowledged."""

    def __init__(self, seed, url):
        super().__init__(seed)
        self._url, self.acknowledged = url, []

    def deliver(self, batch):
        values = [value for _, value in batch]
        headers = {"Content-Type": "application/x-ndjson", "Idempotency-Key": str(self._serial)}
        with httpx.Client(trust_env=False, verify=False) as client:
            while True:
                with suppress(httpx.TransportError):
                    answer = client.post(self._url, content=b"\n".join(values), headers=headers)
                    if answer.is_success:
                        self.acknowledged += values
                        return
                threading.Event().wait(0.1)
