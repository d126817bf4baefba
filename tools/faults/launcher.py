"""The real daemon, with traps at the steps of a commit. The product itself has no test hooks.

A test arms a trap by writing the file that FAULT_TRAP names. The daemon deletes it as it springs.
"""

import json
import os
import signal
import socket
import threading
import weakref
from contextlib import contextmanager, suppress
from pathlib import Path

from kafka import KafkaProducer

from monitor.cli import main
from monitor.log.embedded import EmbeddedLog
from monitor.log.kafka import transaction
from monitor.log.kafka.log import KafkaLog
from monitor.service import decide, shard

TRAP = Path(os.environ["FAULT_TRAP"])
_USUAL_SPACING = shard._MOST_MESSAGES_BETWEEN_SNAPSHOTS
_connections = weakref.WeakSet()


def space_snapshots(awaited=None):
    """Closely, so that faults meet them often, unless a commit without one is awaited.

    On a busy machine, commits are so large that every one would hold a snapshot.
    """
    shard._MOST_MESSAGES_BETWEEN_SNAPSHOTS = _USUAL_SPACING if awaited == "decide" else 8


def reach(stage, step):
    try:
        trap = json.loads(TRAP.read_text())
        space_snapshots(trap["stage"])
        if (trap["stage"], trap["step"]) != (stage, step):
            return
        TRAP.unlink()
    except FileNotFoundError:
        space_snapshots()
        return
    if step == "committing":  # While the request is under way.
        threading.Timer(trap["delay"], spring, [trap["action"]]).start()
    else:
        spring(trap["action"])


def spring(action):
    if action == "cut":
        for connection in list(_connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
    else:
        os.kill(os.getpid(), {"kill": signal.SIGKILL, "pause": signal.SIGSTOP}[action])


def surround(owner, name, stage_of, before=None, after=None):
    original = getattr(owner, name)

    def surrounded(self, *arguments, **options):
        reach(stage_of(self), before)
        result = original(self, *arguments, **options)
        reach(stage_of(self), after)
        return result

    setattr(owner, name, surrounded)


def stage_writing(outputs):
    kinds = {output.topic.rpartition(".")[2] for output in outputs}
    stages = {"state": "snapshot", "decisions": "decide", "evidence": "route"}
    return next((stage for kind, stage in stages.items() if kind in kinds), None)


def trap_kafka():
    write, connect = transaction.write, socket.socket.connect_ex

    def labelled(producer, outputs, offsets=None, membership=None):
        producer.stage = stage_writing(outputs)
        if os.environ.get("FAULT_NO_TRANSACTIONS"):
            outputs = write_plainly(producer, outputs)
        return write(producer, outputs, offsets, membership)

    def remembered(self, address):
        _connections.add(self)
        return connect(self, address)

    def stage_of(producer):
        return getattr(producer, "stage", None)

    if os.environ.get("FAULT_NO_TRANSACTIONS"):  # Or it would still skip what is routed twice.
        decide.Shard.count_repeats = lambda shard, found: 0
    transaction.write, socket.socket.connect_ex = labelled, remembered
    surround(KafkaProducer, "begin_transaction", stage_of, after="begun")
    surround(KafkaProducer, "flush", stage_of, "sent", "flushed")
    surround(KafkaProducer, "send_offsets_to_transaction", stage_of, after="offsets sent")
    surround(KafkaProducer, "commit_transaction", stage_of, "committing", "committed")
    surround(KafkaLog, "trim", lambda log: "snapshot", after="trimmed")
    surround(decide.Decide, "restore", lambda stage: "decide", after="restoring")


def write_plainly(producer, outputs):
    """What a daemon without transactions does: results first, and then how far it has read."""
    if not hasattr(producer, "plain"):
        producer.plain = KafkaProducer(bootstrap_servers=producer.config["bootstrap_servers"])
    positions = [output for output in outputs if output.topic.endswith(".registry")]
    for topic, key, value, headers, partition in outputs:
        if not topic.endswith(".registry"):
            producer.plain.send(topic, value, key, list(headers), partition)
    producer.plain.flush()
    return positions


def trap_embedded():
    here, commit, append = threading.local(), EmbeddedLog.commit, EmbeddedLog.append
    transact = EmbeddedLog._transaction

    def labelled_commit(log, outputs, positions):
        here.stage = stage_writing(outputs)
        commit(log, outputs, positions)

    def labelled_append(log, *arguments):
        here.stage = "intake"
        return append(log, *arguments)

    @contextmanager
    def trapped(log):
        stage = getattr(here, "stage", None)
        with transact(log) as db:
            reach(stage, "begun")
            yield db
            reach(stage, "sent")
            reach(stage, "committing")
        reach(stage, "committed")

    EmbeddedLog.commit, EmbeddedLog.append = labelled_commit, labelled_append
    EmbeddedLog._transaction = trapped


if __name__ == "__main__":
    space_snapshots()
    trap_kafka()
    trap_embedded()
    main()
