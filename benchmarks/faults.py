"""Seeded faults under load, on Kafka and on the embedded log. Arguments: a seed, and a log."""

import itertools
import random
import signal
import sys
import tempfile
from pathlib import Path

from tools.deployment import Deployment
from tools.faults.campaign import (
    EMBEDDED_STEPS,
    KAFKA_STEPS,
    STAGES,
    Campaign,
    EmbeddedCampaign,
    KafkaCampaign,
)
from tools.kafka.broker import Broker

Fault = tuple[object, ...]
_PLACES = list(itertools.product(STAGES, KAFKA_STEPS))
ON_KAFKA: list[Fault] = [
    *[("kill", *place) for place in [*_PLACES, ("snapshot", "trimmed")]] * 2,
    *[("cut_connections", *place) for place in _PLACES] * 5,
    *[("pause_until_replaced", *place) for place in _PLACES],
    *[("restart_broker", signal.SIGKILL), ("restart_broker", signal.SIGTERM)] * 2,
    *[("rebalance_during_restore",)] * 6,
    *[("abort_upstream",)] * 40,
    *[("add_partition",)] * 4,
    *[("restore_after_compaction",)] * 3,
]
EMBEDDED: list[Fault] = [
    *[("kill", *place) for place in itertools.product(["intake", *STAGES], EMBEDDED_STEPS)] * 2,
    *[("fill_disk", True), ("fill_disk", False)] * 9,
]


def passes(campaign: Campaign, faults: list[Fault], seed: int) -> bool:
    for number, fault in enumerate(random.Random(seed).sample(faults, len(faults)), 1):
        print(number, *fault, file=sys.stderr, flush=True)
        campaign.inflict(*fault)
    problems, records, decisions = campaign.verdict()
    print(f"{len(faults)} faults: {dict(campaign.done)}")
    print(f"{records:,} records, {decisions:,} decisions, problems: {problems or 'none'}")
    return not problems


def on_kafka(directory: Path, seed: int) -> bool:
    with Broker() as broker, Deployment(directory, broker.address) as deployment:
        return passes(KafkaCampaign(deployment, broker, seed, daemons=3), ON_KAFKA, seed)


def embedded(directory: Path, seed: int) -> bool:
    with Deployment(directory) as deployment:
        return passes(EmbeddedCampaign(deployment, seed), EMBEDDED, seed)


def main(seed: str = "0", log: str = "both") -> int:
    runs = {"kafka": [on_kafka], "embedded": [embedded], "both": [on_kafka, embedded]}[log]
    for run in runs:
        directory = Path(tempfile.mkdtemp(prefix="monitor-faults-"))
        print(f"The daemons' logs are in {directory}.", flush=True)
        if not run(directory, int(seed)):
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
