"""What runs beside the two stages for the people who operate them: alerts and the page."""

from collections.abc import Iterator, Sequence

from starlette.routing import BaseRoute, Route

from monitor.alerts.alertmanager import AlertmanagerDelivery
from monitor.alerts.metrics import metrics_in
from monitor.alerts.webhook import WebhookDelivery
from monitor.config.addresses import endpoint
from monitor.config.schema import Config
from monitor.errors import located
from monitor.log.base import Log
from monitor.service import owners
from monitor.service.decide import Decide
from monitor.service.marks import marks_in
from monitor.service.overdue import Overdue
from monitor.service.stage import Stage
from monitor.telemetry.metrics import Metrics
from monitor.web.actions import Act
from monitor.web.alarms import alarm_routes
from monitor.web.page.site import Site
from monitor.web.points import history_route
from monitor.web.sources import Shared, Sources


class Attachments:
    """A reload makes a new one, with the same log and metrics."""

    def __init__(
        self, config: Config, url: str, log: Log, metrics: Metrics, decide: Decide, act: Act
    ) -> None:
        with located(f"{config.path}: [alerts]"):
            self.stages: Sequence[Stage] = list(_deliveries(config, url, log, metrics))
        names = [family.design.name for family in config.families]
        late = Overdue(metrics.registry, config.service.stall_seconds)

        def shared() -> Shared:
            registry = log.latest(log.topics.registry)
            return Shared(owners.urls_of(registry, names), marks_in(registry))

        sources = Sources(config, url, log, decide.view, decide.inspect, shared, metrics.health)
        site = Site(sources, lambda: [*metrics.health.troubles(), *late.troubles()])
        self.routes: Sequence[BaseRoute] = [
            Route("/", site.respond),
            history_route(sources.accounts.designs, decide.inspect, sources.owner_of),
            *alarm_routes(sources.register, sources.accounts, lambda: shared().marks, act),
        ]


def _deliveries(config: Config, url: str, log: Log, metrics: Metrics) -> Iterator[Stage]:
    alerts, counts = config.alerts, metrics_in(metrics.registry)
    if stated := alerts.alertmanagers:
        cluster = [endpoint("alertmanager", each, alerts.alertmanager_token) for each in stated]
        yield AlertmanagerDelivery(config, url, log, counts, cluster)
    if alerts.webhook:
        hook = endpoint("webhook", alerts.webhook, alerts.webhook_token)
        yield WebhookDelivery(config, url, log, counts, hook)
