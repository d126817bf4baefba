"""The stages and routes of one configuration. A reload replaces the whole of it."""

import threading
from collections.abc import Callable, Mapping
from functools import partial

import structlog

from monitor.config.formats import polls_in
from monitor.config.schema import Config
from monitor.family.plan import Plan
from monitor.log.base import Log, LogUnavailableError, SharedLog
from monitor.service import actions, keeper, memory, placement
from monitor.service.attachments import Attachments
from monitor.service.decide import Decide
from monitor.service.designs import Designs
from monitor.service.polling.metrics import metrics_in
from monitor.service.polling.stage import Polling
from monitor.service.route import Route
from monitor.service.stage import Runner, Stage, report_outage
from monitor.service.standby import Standby
from monitor.service.verdicts import Verdicts
from monitor.service.warm_up import warm_up
from monitor.telemetry.metrics import Metrics
from monitor.web.actions import ActionResult, Pause, Target, Word
from monitor.web.guard import Guard
from monitor.web.routes import build_app, verdict_route

_SECONDS_TO_STOP = 20.0
_RETRY_SECONDS = 2.0

logger = structlog.get_logger()

Spawn = Callable[[str, Callable[[], None]], threading.Thread]


class Pipeline:
    def __init__(
        self, config: Config, plans: Mapping[str, Plan], log: Log, metrics: Metrics, own_url: str
    ) -> None:
        self.config, self._log, self._metrics = config, log, metrics
        self.designs = Designs(config, plans, log)
        self._stop, self._threads = threading.Event(), list[threading.Thread]()
        self._keeping: threading.Thread | None = None
        service = config.service
        url = (service.url or own_url).rstrip("/")
        self._decide = decide = Decide(self.designs, log, metrics, url, service)
        attachments = Attachments(config, url, log, metrics, decide, self._act)
        # Time for an instance that was only cut off to come back.
        patience = 2 * config.kafka.session_timeout if config.kafka else 0.0
        runner = partial(
            Runner,
            log=log,
            metrics=metrics,
            stop=self._stop,
            service=service,
            may_resume=Standby(self.designs, log, metrics.health, patience).is_over,
        )
        essential: list[Stage] = [Route(config, self.designs, log, metrics), decide]
        self._essential = [runner(stage) for stage in essential]
        decide.is_stuck = lambda: self._essential[1].progress.stuck
        self._runners = [*self._essential, *map(runner, attachments.stages)]
        self._polls = polls_in(config.formats)
        if self._polls:
            polling = Polling(config, self._polls, self.designs, log, metrics_in(metrics.registry))
            self._runners.append(runner(polling))
        routes = [
            *attachments.routes,
            verdict_route(config, Verdicts(config, log, metrics.health).of),
        ]
        app = build_app(config, log, metrics, decide.view, self.ready, self._act, routes)
        self.app = Guard(app, service)

    def ready(self) -> bool:
        return not self._stop.is_set() and all(runner.ready for runner in self._essential)

    def start(self, spawn: Spawn) -> None:
        self._metrics.watch(self.config, self._decide.view, self.ready)
        health = self._metrics.health
        health.stages, health.stranded = [runner.progress for runner in self._runners], None

        def begin() -> None:
            if not self._prepare():
                return
            self._threads += [spawn(runner.stage.name, runner.run) for runner in self._runners]
            if isinstance(log := self._log, SharedLog):
                sources, save = list(self.config.topics), self._decide.save_state
                self._keeping = spawn(
                    "keeper", partial(keeper.keep, log, sources, health, save, self._stop)
                )

        self._preparing = spawn("prepare", begin)

    def stop(self) -> bool:
        """Whether every stage finished its last commit."""
        self._stop.set()
        self._preparing.join(1)
        if self._keeping:
            self._keeping.join(1)
        for thread in self._threads:
            thread.join(_SECONDS_TO_STOP)
        return not any(thread.is_alive() for thread in self._threads)

    def _prepare(self) -> bool:
        while not self._stop.is_set():
            try:
                if self._polls:
                    self._log.create(list(self._polls))
                for topic in self._log.prepare(list(self.config.topics)):
                    logger.warning("topic does not exist yet, waiting for it", topic=topic)
                warm_up(self.designs.configured.values())
                memory.exempt_from_sweeps()
                if self._stop.is_set():  # Compiling is slow, and a reload may have replaced us.
                    break
                # Before joining, so that a bad start disturbs nobody.
                for family, effect in self.designs.check().items():
                    logger.warning("a running family will change", family=family, effect=effect)
                self.designs.placed = placement.place(self._log, self.designs.configured)
                self.designs.take_effect()
            except LogUnavailableError as error:
                for runner in self._runners:
                    runner.progress.hindered(str(error))
                report_outage(self._metrics, "prepare", error, _RETRY_SECONDS)
                self._stop.wait(_RETRY_SECONDS)
            else:
                return True
        return False

    def _act(
        self, family: str, kind: str, target: Target | Pause | Word, key: str | None
    ) -> ActionResult:
        return actions.request(self._log, self.designs.configured[family].design, kind, target, key)
