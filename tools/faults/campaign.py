"""Daemons under load, and the faults that can be done to them."""

import json
import os
import random
import resource
import signal
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

from kafka import KafkaAdminClient

from tools.deployment import ROOT, eventually
from tools.faults import checker
from tools.faults.load import HttpLoad, KafkaLoad

STAGES = ("route", "decide", "snapshot")
KAFKA_STEPS = ("begun", "sent", "flushed", "offsets sent", "committing", "committed")
EMBEDDED_STEPS = ("begun", "sent", "committing", "committed")
_LAUNCHER = "tools.faults.launcher"


class Campaign:
    settings = "session_timeout = 2"
    patience = 120
    families = checker.FAMILIES

    def __init__(self, deployment, seed, daemons, **environment):
        self.deployment, self.random, self.done = deployment, random.Random(seed), Counter()
        self._trap = deployment.directory / "trap.json"
        self._environment = os.environ | environment
        self._environment |= {"PYTHONPATH": str(ROOT), "FAULT_TRAP": str(self._trap)}
        configs = [deployment.configure(self.families, self.settings) for _ in range(daemons)]
        self.daemons = [self._launch(config) for config in configs]

    def inflict(self, fault, *details):
        getattr(self, fault)(*details)
        self.done[fault] += 1

    def kill(self, stage, step):
        self._spring("kill", stage, step)
        self._replace(self._victim(lambda daemon: daemon.process.poll() is not None))

    def _spring(self, action, stage, step):
        self._arm(action, stage, step)
        eventually(lambda: not self._trap.exists(), f"{stage} to reach {step}", 120)

    def _arm(self, action, stage, step):
        trap = {"action": action, "stage": stage, "step": step}
        draft = self._trap.with_suffix(".draft")
        draft.write_text(json.dumps(trap | {"delay": self.random.uniform(0, 0.003)}))
        draft.rename(self._trap)

    def _victim(self, is_it):
        return eventually(lambda: next(filter(is_it, self.daemons), None), "the victim")

    def _launch(self, config):
        return self.deployment.launch(config, module=_LAUNCHER, env=self._environment)

    def _replace(self, daemon):
        self.daemons[self.daemons.index(daemon)] = self._launch(daemon.config)

    def wait_until_ready(self):
        for daemon in self.daemons:
            daemon.wait_until_ready()

    def verdict(self):
        """The checker's problems, and how many records and decisions it went through."""
        self.wait_until_ready()
        self.load.finish()
        values = self._source()
        due = len(checker.expected_decisions(values))
        with suppress(AssertionError):  # The checker reports what is missing.
            eventually(lambda: len(self._checked_decisions()) >= due, seconds=self.patience)
        for daemon in self.daemons:
            assert daemon.stop() == 0, daemon.output[-3_000:]
        # A restore must not publish anything again.
        self._replace(self.daemons[0])
        self.daemons[0].wait_until_ready()
        problems = checker.problems(values, self._checked_decisions(), self._dead_letters())
        return problems, len(values), due

    def _checked_decisions(self):
        return [made for made in self._decisions() if made["family"] in checker.NAMES]


class KafkaCampaign(Campaign):
    def __init__(self, deployment, broker, seed, daemons, **environment):
        deployment.create_topic(deployment.topic, 3)
        super().__init__(deployment, seed, daemons, **environment)
        self._broker, self.load = broker, KafkaLoad(seed, deployment)
        self.load.partitions = 3
        self.load.start()
        self.wait_until_ready()

    def cut_connections(self, stage, step):
        self._spring("cut", stage, step)

    def pause_until_replaced(self, stage, step):
        self.wait_until_ready()
        self._spring("pause", stage, step)
        self._wake_once_replaced()

    def rebalance_during_restore(self):
        self.wait_until_ready()
        leaver = self.random.choice(self.daemons)
        assert leaver.stop() == 0
        self._arm("pause", "decide", "restoring")
        self._replace(leaver)
        self._wake_once_replaced()

    def _wake_once_replaced(self):
        sleeper = self._victim(_is_paused)
        others = [daemon for daemon in self.daemons if daemon is not sleeper]

        def replaced():
            ready = [daemon for daemon in others if daemon.answers("/-/ready")]
            owned = {name for daemon in ready for name in daemon.families(1)}
            routed = [
                sample
                for daemon in ready
                for sample in daemon.samples()
                if sample.name == "monitor_lag_records" and sample.labels["stage"] == "route"
            ]
            time.sleep(0.2)
            return owned >= set(checker.NAMES) and len(routed) >= self.load.partitions

        eventually(replaced, "the others to take over")
        time.sleep(self.random.uniform(0, 1))
        sleeper.process.send_signal(signal.SIGCONT)

    def restart_broker(self, how):
        self._broker.stop(how)
        self._broker.start()
        self._spring("cut", "decide", "committed")  # Which shows that data flows again.

    def abort_upstream(self):
        self.load.abort_wanted.set()
        eventually(lambda: not self.load.abort_wanted.is_set(), "an aborted transaction")

    def add_partition(self):
        with closing(KafkaAdminClient(bootstrap_servers=self.deployment.servers)) as admin:
            admin.create_partitions({self.deployment.topic: self.load.partitions + 1})
        self.load.partitions += 1

    def restore_after_compaction(self):
        topics = [f"{self.deployment.group}.{name}" for name in ("state", "registry")]
        before = [self._offsets_in(topic) for topic in topics]
        for topic in topics:
            self.deployment.alter_topic(topic, {"segment.ms": "1000"})
        for topic, held in zip(topics, before, strict=True):
            eventually(lambda t=topic, h=held: h - self._offsets_in(t), f"compaction of {topic}")
        for daemon in list(self.daemons):
            daemon.stop(signal.SIGKILL)
            self._replace(daemon)

    def _offsets_in(self, topic):
        return {(record.partition, record.offset) for record in self.deployment.consume(topic)}

    def _values(self, topic):
        return [record.value for record in self.deployment.consume(topic)]

    def _source(self):
        return self._values(self.deployment.topic)

    def _decisions(self):
        return [json.loads(value) for value in self._values(f"{self.deployment.group}.decisions")]

    def _dead_letters(self):
        return self._values(f"{self.deployment.group}.dead-letters")


class EmbeddedCampaign(Campaign):
    def __init__(self, deployment, seed):
        super().__init__(deployment, seed, daemons=1)
        url = self.daemons[0].http.base_url.join(f"/api/v1/topics/{deployment.topic}")
        self.load = HttpLoad(seed, url)
        self.load.start()
        self.wait_until_ready()

    def fill_disk(self, then_kill):
        """A limit on file size fails writes part of the way through, as a full disk does."""
        (daemon,) = self.daemons
        daemon.wait_until_ready()
        journal = self.deployment.directory / "state" / "log.sqlite3-wal"
        room = self.random.randrange(journal.stat().st_size + 100_000) % 2**20
        unlimited = resource.RLIM_INFINITY
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (room, unlimited))
        probe = lambda: daemon.post(self.deployment.topic, "{}")  # noqa: E731
        refusal = eventually(lambda: (answer := probe()).status_code == 503 and answer)
        assert "free space" in refusal.json()["error"]
        time.sleep(self.random.uniform(0, 0.5))
        if then_kill:
            daemon.stop(signal.SIGKILL)
            self._replace(daemon)
        else:
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
            eventually(lambda: probe().is_success, "writes to work again")

    def _source(self):
        return self.load.acknowledged

    def _decisions(self):
        return self.daemons[0].listed()

    def _dead_letters(self):
        return [letter["value"].encode() for letter in self.daemons[0].listed("dead-letters")]


def _is_paused(daemon):
    return Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"
