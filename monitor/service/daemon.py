"""Runs both stages and the HTTP server until it is told to stop, or one of them fails."""

import gc
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager

import structlog

from monitor.config.schema import Config
from monitor.errors import MonitorError
from monitor.family.plan import Plan
from monitor.log.base import LogUnavailableError
from monitor.log.embedded import EmbeddedLog
from monitor.report.api import build_app
from monitor.report.metrics import Metrics
from monitor.report.server import Server
from monitor.service.attachments import Attachments
from monitor.service.connect import open_log
from monitor.service.decide import Decide
from monitor.service.designs import Designs
from monitor.service.route import Route
from monitor.service.stage import Runner, Stage, report_outage

_SECONDS_TO_STOP = 20.0
_RETRY_SECONDS = 2.0

logger = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config, plans: Mapping[str, Plan]) -> None:
        self._config = config
        self.stop = threading.Event()
        self.log = open_log(config)
        self._metrics = Metrics(config)
        designs = Designs(config, plans, self.log)
        self.server = Server(*config.service.address)
        url = (config.service.url or self.server.url).rstrip("/")
        self._decide = decide = Decide(designs, self.log, self._metrics, url)
        attachments = Attachments(config, url, self.log, self._metrics, decide.view, decide.inspect)
        decide.on_machine = attachments.attach
        stages: list[Stage] = [
            Route(config, designs, self.log, self._metrics),
            decide,
            *attachments.stages,
        ]
        self._runners = [Runner(stage, self.log, self._metrics, self.stop) for stage in stages]
        self._designs = designs
        self._metrics.watch(decide.view, self.ready)
        self.server.app = build_app(
            config, self.log, self._metrics, decide.view, self.ready, attachments.routes
        )
        self._failures: list[BaseException] = []

    def ready(self) -> bool:
        return not self.stop.is_set() and all(runner.ready for runner in self._runners[:2])

    def drained(self) -> bool:
        """Whether the embedded log's every message has been processed and committed."""
        assert isinstance(self.log, EmbeddedLog)
        read = {*self._config.topics, self.log.topics.evidence}
        return all(at == end for topic, (at, end) in self.log.offsets().items() if topic in read)

    def run(self) -> None:
        """Call it from the main thread, which is where signals arrive."""
        # Records are short-lived and form no cycles. The default threshold rescans them endlessly.
        gc.freeze()
        gc.set_threshold(200_000)
        with self._stopping_on_signals(), closing(self.log), self.server.serving():
            kind = "kafka" if self._config.kafka else "embedded"
            logger.info("started", url=self.server.url, log=kind, topics=list(self._config.topics))
            prepared = threading.Event()
            self.alongside("prepare", lambda: self._prepare(prepared))
            while not (prepared.wait(0.02) or self.stop.is_set()):
                pass
            stages = [self.alongside(runner.stage.name, runner.run) for runner in self._runners]
            while not self.stop.wait(1):  # Windows delivers no signal during an endless wait.
                pass
            for thread in stages:
                thread.join(_SECONDS_TO_STOP)
        if self._failures:
            raise self._failures[0]
        if any(thread.is_alive() for thread in stages):
            raise MonitorError("the last commit did not finish. The next start will redo its work.")
        logger.info("stopped")

    def _prepare(self, prepared: threading.Event) -> None:
        while not self.stop.is_set():
            try:
                for topic in self.log.prepare(list(self._config.topics)):
                    logger.warning("topic does not exist yet, waiting for it", topic=topic)
                self._designs.check()  # Before joining, so that a bad start disturbs nobody.
            except LogUnavailableError as error:
                report_outage(self._metrics, "prepare", error, _RETRY_SECONDS)
                self.stop.wait(_RETRY_SECONDS)
            else:
                prepared.set()
                return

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
    def _stopping_on_signals(self) -> Iterator[None]:
        def handle(number: int, frame: object) -> None:
            # The interrupted code may hold the event's lock, so another thread sets it.
            threading.Thread(target=self.stop.set).start()
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # A second Ctrl-C does not wait.

        previous = {s: signal.signal(s, handle) for s in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
