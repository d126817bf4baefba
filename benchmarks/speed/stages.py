"""Processor time for each stage. They run here in turn, so that neither hides the other."""

import gc
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing

from benchmarks.speed.files import FAMILY, STREAMS
from benchmarks.speed.measuring import Figure, processor_seconds
from monitor.cache import shared_calibrator
from monitor.cli import COLLECTOR_THRESHOLD
from monitor.config.load import load, plan
from monitor.service.connect import open_log
from monitor.service.pipeline import Pipeline
from monitor.telemetry import logs
from monitor.telemetry.metrics import Metrics
from tools.deployment import Deployment, eventually
from tools.kafka.broker import Broker

COUNTS = {"monitor_observations_total", "monitor_skipped_total"}
FAMILIES = {
    "z": FAMILY,
    "learned watch": FAMILY.replace('"z"\nsd = 1', '"t"\nprocedure = "watch"\nperiod = 10000'),
}


def seconds_of_stages(
    deployment: Deployment, family: str, records: int, observations: int
) -> tuple[float, float]:
    """Route's and decide's, each with its Kafka clients' threads."""
    config, metrics = (
        load(deployment.configure(family, service="max_stream_metrics = 0")),
        Metrics(),
    )
    threads: dict[str, threading.Thread] = {}

    def hold_back(name: str, work: Callable[[], None]) -> threading.Thread:
        threads[name] = threading.Thread(target=work, daemon=True)
        return threads[name]

    def run(stage: str, counters: set[str], total: int) -> float:
        def finished() -> bool:
            time.sleep(0.2)
            samples = (each for metric in metrics.registry.collect() for each in metric.samples)
            return sum(each.value for each in samples if each.name in counters) == total

        start = time.process_time()
        threads[stage].start()
        eventually(finished)
        return time.process_time() - start

    with closing(open_log(config)) as log:
        pipeline = Pipeline(config, plan(config, shared_calibrator()), log, metrics, "")
        pipeline.start(hold_back)
        threads["prepare"].start()
        threads["prepare"].join()
        route = run("route", {"monitor_records_total"}, records)
        decide = run("decide", COUNTS, observations)
        threads["keeper"].start()
        pipeline.stop()
    return route, decide


def figures(setup: Deployment, broker: Broker, totals: Mapping[str, int]) -> Iterator[Figure]:
    logs.configure("error")
    gc.set_threshold(COLLECTOR_THRESHOLD)
    for number, (topic, test) in enumerate(
        [("records", "z"), ("packs", "z"), ("packs", "learned watch")]
    ):
        total, before = totals[topic], processor_seconds(broker.pid)
        records = total if topic == "records" else total // STREAMS
        deployment = Deployment(setup.directory, setup.servers, f"stages{number}")
        family = FAMILIES[test].replace("records", topic)
        route, decide = seconds_of_stages(deployment, family, records, total)
        spent = {"route": route, "decide": decide, "broker": processor_seconds(broker.pid) - before}
        for stage, seconds in spent.items():
            yield Figure(f"{topic}, {test}: {stage}, microseconds", seconds / total * 1e6)
