"""A real single-node Apache Kafka on loopback, with empty storage. `make kafka` runs this file."""

import base64
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

JARS = Path(__file__).parents[2] / ".cache" / "kafka"
_START_SECONDS = 180
_JAVA_OPTIONS = ["-XX:+UseSerialGC"]


def favour_starting() -> None:
    """For tests, whose brokers spend more on compiling their own code than on running it."""
    _JAVA_OPTIONS.append("-XX:TieredStopAtLevel=1")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def new_cluster_id() -> str:
    return "A" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]


class Node:
    """One Kafka process: a broker, a controller or both."""

    def __init__(
        self, directory: Path, settings: Mapping[str, object], java_options: Sequence[str]
    ) -> None:
        if not any(JARS.glob("kafka_*.jar")):
            raise RuntimeError("Kafka's jars are missing. Run `make test` or `make kafka` once.")
        self.directory, self._java_options = directory, java_options
        self.log, self.data = directory / "broker.log", directory / "data"
        self._properties = directory / "server.properties"
        self._process: subprocess.Popen[bytes] | None = None
        self._classpath = f"{JARS}/*{os.pathsep}{directory}"
        chosen = {
            "controller.listener.names": "CONTROLLER",
            "log.dirs": self.data,
            "group.min.session.timeout.ms": 1_000,
            "log.cleaner.backoff.ms": 500,
            "log.cleaner.dedupe.buffer.size": 16 * 2**20,
            **settings,
        }
        directory.mkdir(exist_ok=True)
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in chosen.items()))

    def format(self, cluster_id: str, *options: str) -> None:
        formatting = ["format", "-t", cluster_id, "-c", str(self._properties), *options]
        if self._java("kafka.tools.StorageTool", *formatting).wait():
            raise RuntimeError(f"Kafka's storage could not be formatted:\n{self._log_end()}")

    def add_plugins(self, source: Path) -> None:
        """Compile a Java file for the settings to name. Debian's JRE includes the compiler."""
        javac = "--module", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none"
        places = "-cp", os.pathsep.join(map(str, JARS.glob("*.jar"))), "-d", str(self.directory)
        subprocess.run(["java", *javac, *places, str(source)], check=True)

    def launch(self) -> None:
        self.log.write_text("")
        self._process = self._java("kafka.Kafka", str(self._properties))

    def wait_until_started(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while "Kafka Server started" not in self.log.read_text():
            if not self.running or time.monotonic() > deadline:
                raise RuntimeError(f"Kafka did not start:\n{self._log_end()}")
            time.sleep(0.1)

    def start(self) -> None:
        self.launch()
        self.wait_until_started()

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def pid(self) -> int:
        assert self._process
        return self._process.pid

    def send_signal(self, which: signal.Signals) -> None:
        if self._process:
            self._process.send_signal(which)

    def stop(self, how: signal.Signals = signal.SIGKILL) -> None:
        if self._process:
            self._process.send_signal(how)
            self._process.wait()

    def wait(self) -> int:
        assert self._process
        return self._process.wait()

    def _java(self, *arguments: str) -> subprocess.Popen[bytes]:
        options = [
            *self._java_options,
            *_JAVA_OPTIONS,
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
        ]
        with self.log.open("ab") as log:
            command = ["java", *options, "-cp", self._classpath, *arguments]
            return subprocess.Popen(command, stdout=log, stderr=log, stdin=subprocess.DEVNULL)

    def _log_end(self) -> str:
        return self.log.read_text()[-3_000:]


class Broker(Node):
    def __init__(
        self,
        port: int | None = None,
        settings: Mapping[str, object] | None = None,
        format_options: Sequence[str] = (),
    ) -> None:
        self.port, controller = port or free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._format_options = format_options
        chosen = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://127.0.0.1:{controller}",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 2,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 2,
            "group.initial.rebalance.delay.ms": 0,
            **(settings or {}),
        }
        if extra := chosen.pop("extra.listeners", None):
            chosen["listeners"] = f"{chosen['listeners']},{extra}"
        super().__init__(Path(tempfile.mkdtemp(prefix="monitor-kafka-")), chosen, ["-Xmx1g"])

    def __enter__(self) -> Self:
        try:
            self.format(new_cluster_id(), *self._format_options)
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
        shutil.rmtree(self.directory, ignore_errors=True)


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Broker(int(os.environ.get("KAFKA_PORT") or 9092)) as broker:
        print(
            f"Kafka is at {broker.address}. Its log is {broker.log}. Ctrl-C stops it.", flush=True
        )
        return broker.wait()
    return 0


if __name__ == "__main__":
    sys.exit(main())
