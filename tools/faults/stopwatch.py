"""Times each observation that ends a round, from its making until a reader sees the decision."""

import json
import threading
import time
from datetime import datetime
from itertools import chain

from kafka import TopicPartition

from monitor.log.kafka.clients import Cluster, discard
from tools.deployment import eventually
from tools.faults import checker
from tools.faults.load import STREAMS_PER_PARTITION


class Stopwatch(threading.Thread):
    def __init__(self, deployment, load):
        super().__init__(daemon=True)
        self._load, self._stopping, self._longest = load, threading.Event(), 0.0
        self._newest = {}
        """When the newest decided observation was made, by family and source partition."""
        cluster = Cluster(servers=deployment.servers.split(","), group=deployment.group)
        self._consumer = cluster.consumer()
        decisions = TopicPartition(f"{deployment.group}.decisions", 0)
        self._consumer.assign([decisions])
        self._consumer.seek(decisions, 0)

    def run(self):
        while not self._stopping.is_set():
            for batches in self._consumer.poll(200).values():
                for message in chain.from_iterable(batches):
                    self._note(json.loads(message.value))
        discard(self._consumer)

    def _note(self, decision):
        if decision["family"] not in checker.NAMES:
            return
        made = self._load.made[round(datetime.fromisoformat(decision["time"]).timestamp())]
        self._longest = max(self._longest, time.monotonic() - made)
        partition = int(decision["instance"].removeprefix("s")) // STREAMS_PER_PARTITION
        self._newest[decision["family"], partition] = made

    def wait_for_flow(self, seconds=180):
        """Until every family has decided on something from every partition, made after now."""
        now = time.monotonic()
        paths = [(name, place) for name in checker.NAMES for place in range(self._load.partitions)]

        def flows():
            assert self.is_alive()
            return all(self._newest.get(path, 0) > now for path in paths)

        eventually(flows, "decisions to flow", seconds)

    def lap(self):
        """The longest wait since the last lap, once decisions flow."""
        self.wait_for_flow()
        longest, self._longest = self._longest, 0.0
        return longest

    def stop(self):
        self._stopping.set()
        self.join()
