"""Real daemon processes, and the means to feed and watch them from outside."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryFile

import httpx
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from prometheus_client.parser import text_string_to_metric_families

from tools import zygote
from tools.kafka.broker import free_port

ROOT = Path(__file__).parents[1]
CHROMOSOME_CONFIG = ROOT / "config" / "chromosome.toml"
CHROMOSOME_DATA = ROOT / "monitor" / "demo" / "chromosome.csv"
MONITOR = [sys.executable, "-m", "monitor"]


def eventually(condition, what="the condition", seconds=120):
    start = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - start
        assert waited < seconds, f"gave up waiting for {what}"
        # Asking takes cores from other tests. A benchmark needs to know at once.
        time.sleep(0.05 + min(waited / 10, 0.4) * ("PYTEST_VERSION" in os.environ))
    return result


def wait_for_the_zygote():
    if zygote.ADDRESS in os.environ:
        eventually(Path(os.environ[zygote.ADDRESS]).exists, "the compiler", seconds=600)


def start(arguments, streams, cwd=None, launcher=None, module="monitor", **options):
    """`streams` are files for its input, output and errors. With a `launcher` it is not forked."""
    env = options.get("env", os.environ)
    if not launcher and options.keys() <= {"env"} and zygote.can_serve(env):
        return zygote.Forked(module, arguments, [each.fileno() for each in streams], cwd, env)
    given = dict(zip(("stdin", "stdout", "stderr"), streams, strict=True)) | options
    launcher = launcher or [sys.executable, "-m", module]
    return subprocess.Popen([*launcher, *arguments], cwd=cwd, **given)


def command(*arguments, input="", **options):
    arguments, (reading, writing) = list(map(str, arguments)), os.pipe()

    def feed():
        with suppress(BrokenPipeError), os.fdopen(writing, "w") as pipe:
            pipe.write(input)

    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        with os.fdopen(reading) as given:
            process = start(arguments, (given, output, errors), **options)
        threading.Thread(target=feed, daemon=True).start()
        try:
            status = process.wait(300)
        finally:
            process.send_signal(signal.SIGKILL)
        output.seek(0), errors.seek(0)
        return subprocess.CompletedProcess(arguments, status, output.read(), errors.read())


def untimed(decisions):
    return [{**decision, "time": None} for decision in decisions]


class DaemonProcess:
    def __init__(self, config, log_path, **options):
        self.config, self._log_path = config, log_path
        with log_path.open("wb") as log, Path(os.devnull).open("r+b") as nothing:
            streams = nothing, nothing, log
            self.process = start(["run", str(config)], streams, config.parent, **options)
        address = re.search(r'listen = "(.*)"', config.read_text())[1]
        # It speaks no TLS, and loading the trusted certificates is slow.
        self.http = httpx.Client(
            base_url=f"http://{address}", timeout=60, trust_env=False, verify=False
        )

    @property
    def output(self):
        return self._log_path.read_text()

    def events(self, name):
        lines = [json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if line["event"] == name]

    def answers(self, path):
        assert self.process.poll() is None, f"the daemon has exited:\n{self.output}"
        try:
            return self.http.get(path).status_code == 200
        except httpx.TransportError:
            return False

    def wait_until_ready(self):
        eventually(lambda: self.answers("/-/ready"), "readiness")
        return self

    def post(self, topic, body, media_type="application/x-ndjson", **headers):
        headers = {"Content-Type": media_type} | {
            k.replace("_", "-"): v for k, v in headers.items()
        }
        return self.http.post(f"/api/v1/topics/{topic}", content=body, headers=headers)

    def listed(self, route="decisions"):
        found, cursor = [], 0
        while True:
            answer = self.http.get(f"/api/v1/{route}", params={"after": cursor}).json()
            if not (page := answer[route.replace("-", "_")]):
                return found
            found, cursor = found + page, answer["next"]

    def wait_for(self, count, route="decisions"):
        eventually(lambda: len(self.listed(route)) >= count, f"{count} {route}")
        return self.listed(route)

    def families(self, limit=10_000):
        listed = self.http.get("/api/v1/families", params={"limit": limit}).json()["families"]
        return {family["name"]: family for family in listed}

    def samples(self):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        found = [s for s in self.samples() if s.name == name and labels.items() <= s.labels.items()]
        return sum(sample.value for sample in found) if found else None

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)


class Deployment:
    """One log, Kafka's or the embedded one, and the daemons that run on it."""

    def __init__(self, directory, servers=None, group="monitor"):
        self.directory, self.servers, self.group = directory, servers, group
        self.topic = f"{group}-in"
        self._daemons = []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for daemon in self._daemons:
            daemon.stop(signal.SIGKILL)
            daemon.http.close()
        has_crashed = any("Traceback" in daemon.output for daemon in self._daemons)
        if error[0] or has_crashed:
            print(*self.ends_of_logs(), sep="\n")
        assert not has_crashed

    def ends_of_logs(self):
        return [daemon.output[-5_000:] for daemon in self._daemons]

    def configure(self, families, kafka="", service=""):
        """`TOPIC` in the families stands for a topic that is this deployment's own."""
        text = f'[service]\nlisten = "127.0.0.1:{free_port()}"\n{service}\n'
        if self.servers:
            text += f'[kafka]\nbootstrap_servers = "{self.servers}"\ngroup = "{self.group}"\n'
            text += f"{kafka}\n" + "session_timeout = 4\n" * ("session_timeout" not in kafka)
        path = self.directory / f"monitor-{len(list(self.directory.glob('*.toml')))}.toml"
        path.write_text(text + families.replace("TOPIC", self.topic))
        return path

    def launch(self, config, **options):
        log_path = self.directory / f"daemon-{len(self._daemons)}.log"
        self._daemons.append(DaemonProcess(config, log_path, **options))
        return self._daemons[-1]

    def start(self, families, **settings):
        return self.launch(self.configure(families, **settings)).wait_until_ready()

    def create_topic(self, name, partitions=1, replicas=-1, **settings):
        with closing(KafkaAdminClient(bootstrap_servers=self.servers)) as admin:
            layout = {
                "num_partitions": partitions,
                "replication_factor": replicas,
                "configs": settings,
            }
            admin.create_topics({name: layout}, wait_for_metadata=True)

    def alter_topic(self, name, settings):
        with closing(KafkaAdminClient(bootstrap_servers=self.servers)) as admin:
            admin.alter_configs([ConfigResource("topic", name, settings)])

    def produce(self, values, topic=None, partition=None, key=None, **settings):
        with KafkaProducer(bootstrap_servers=self.servers, linger_ms=5, **settings) as producer:
            for value in values:
                producer.send(topic or self.topic, value, key, partition=partition)

    def consume(self, topic, isolation_level="read_committed"):
        """Everything in the topic, as an outside reader sees it."""
        with KafkaConsumer(
            bootstrap_servers=self.servers, isolation_level=isolation_level, fetch_max_wait_ms=20
        ) as consumer:
            places = [TopicPartition(topic, p) for p in consumer.partitions_for_topic(topic)]
            consumer.assign(places)
            consumer.seek_to_beginning()
            ends, records = consumer.end_offsets(places), []
            while any(consumer.position(place) < ends[place] for place in places):
                records += [record for batch in consumer.poll(50).values() for record in batch]
            return records
