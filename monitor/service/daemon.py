"""Runs the pipeline and the HTTP server until it is told to stop, or a stage fails."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager

import structlog

from monitor.config.load import load, plan
from monitor.config.schema import Config
from monitor.errors import ConfigError, MonitorError
from monitor.family.plan import Plan
from monitor.log.embedded import EmbeddedLog
from monitor.service import memory
from monitor.service.connect import open_log, own_topics
from monitor.service.pipeline import Pipeline
from monitor.telemetry.metrics import Metrics
from monitor.web.server import Server

_WAKE_SECONDS = 0.25

logger = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config, plans: Mapping[str, Plan]) -> None:
        self.stop, self._reload_wanted = threading.Event(), False
        self.log, self._metrics = open_log(config), Metrics()
        self.server = Server(*config.service.address)
        self._calibrator = next(iter(plans.values())).calibrator
        self._pipeline = Pipeline(config, plans, self.log, self._metrics, self.server.url)
        self._failures: list[BaseException] = []

    def drained(self) -> bool:
        """Whether the embedded log's every observation has been tested and committed."""
        assert isinstance(self.log, EmbeddedLog)
        read = {*self._pipeline.config.topics, self.log.topics.evidence}
        return all(at == end for topic, (at, end) in self.log.offsets().items() if topic in read)

    def run(self) -> None:
        """Call it from the main thread, which is where signals arrive."""
        memory.limit_fragmentation()
        config, sweeper = self._pipeline.config, memory.Sweeper()
        with self._handling_signals(), closing(self.log):
            kind = "kafka" if config.kafka else "embedded"
            logger.info("started", url=self.server.url, log=kind, topics=list(config.topics))
            self._switch_to(self._pipeline)
            with self.server.serving():
                while not self.stop.wait(_WAKE_SECONDS):
                    sweeper.sweep_if_due()
                    if self._reload_wanted:
                        self._reload_wanted = False
                        self._reload()
                finished = self._pipeline.stop()
        if self._failures:
            raise self._failures[0]
        if not finished:
            raise MonitorError("the last commit did not finish. The next start will redo its work.")
        logger.info("stopped")

    def _switch_to(self, pipeline: Pipeline) -> None:
        self._pipeline, self.server.app = pipeline, pipeline.app
        pipeline.start(self.alongside)
        self._metrics.reload_succeeded.set(1)
        self._metrics.health.refused_reload = None

    def _reload(self) -> None:
        """Everything that can fail comes before the running pipeline is touched."""
        old = self._pipeline
        try:
            new = self._checked_pipeline(old.config)
        except MonitorError as error:
            self._refuse_reload(error)
            return
        if not old.stop():
            raise MonitorError("the last commit did not finish, so the daemon cannot reload.")
        try:
            new.designs.check()  # A family may have seen its first data in the meantime.
        except MonitorError as error:
            self._switch_to(
                Pipeline(
                    old.config, old.designs.configured, self.log, self._metrics, self.server.url
                )
            )
            self._refuse_reload(error)
            return
        self._switch_to(new)
        logger.info("reloaded", families=list(new.designs.configured))

    def _refuse_reload(self, error: MonitorError) -> None:
        self._metrics.reload_succeeded.set(0)
        self._metrics.health.refused_reload = str(error)
        logger.error("reload refused, keeping the old configuration", cause=str(error))

    def _checked_pipeline(self, old: Config) -> Pipeline:
        config = load(old.path)
        own_topics(config)
        fixed = (old.kafka, old.service.listen, old.service.state_dir)
        if (config.kafka, config.service.listen, config.service.state_dir) != fixed:
            raise ConfigError(
                f"{old.path}: [kafka], listen and state_dir change only on a restart."
            )
        plans = plan(config, self._calibrator)
        pipeline = Pipeline(config, plans, self.log, self._metrics, self.server.url)
        pipeline.designs.check()
        return pipeline

    def alongside(self, name: str, work: Callable[[], None]) -> threading.Thread:
        """Do the work in a thread whose failure stops the daemon."""

        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                self._failures.append(error)
                self.stop.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    @contextmanager
    def _handling_signals(self) -> Iterator[None]:
        def stop(number: int, frame: object) -> None:
            # The interrupted code may hold the event's lock, so another thread sets it.
            threading.Thread(target=self.stop.set).start()
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # A second Ctrl-C does not wait.

        def reload(number: int, frame: object) -> None:
            self._reload_wanted = True

        handlers = {signal.SIGINT: stop, signal.SIGTERM: stop}
        if can_hang_up := hasattr(signal, "SIGHUP"):
            handlers[signal.SIGHUP] = reload
        previous = {number: signal.signal(number, handler) for number, handler in handlers.items()}
        held = signal.pthread_sigmask(signal.SIG_UNBLOCK, handlers) if can_hang_up else None
        try:
            yield
        finally:
            if held is not None:
                signal.pthread_sigmask(signal.SIG_SETMASK, held)
            for number, handler in previous.items():
                signal.signal(number, handler)
