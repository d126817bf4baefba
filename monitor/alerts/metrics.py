"""The metrics of alert delivery."""

from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge


class AlertMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.requests = Counter(
            "monitor_alert_requests",
            "Requests made to receivers of alerts.",
            ("receiver", "outcome"),
            registry=registry,
        )
        self.waiting_since = Gauge(
            "monitor_alert_waiting_since_timestamp_seconds",
            "When the oldest undelivered alert was published, or 0 if none waits.",
            ("receiver",),
            registry=registry,
        )


@cache
def metrics_in(registry: CollectorRegistry) -> AlertMetrics:
    """A reload keeps the registry, which takes each metric only once."""
    return AlertMetrics(registry)
