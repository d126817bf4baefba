"""The metrics of polling. Only the instance that polls has the gauges."""

from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge


class PollMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.requests = Counter(
            "monitor_poll_requests",
            "Range queries made to Prometheus.",
            ("topic", "outcome"),
            registry=registry,
        )
        self.due = Gauge(
            "monitor_poll_due_timestamp_seconds",
            "When the oldest step that is not yet stored became, or becomes, ready to be read.",
            ("topic",),
            registry=registry,
        )
        self.series = Gauge(
            "monitor_poll_series", "Series in the latest answer.", ("topic",), registry=registry
        )


@cache
def metrics_in(registry: CollectorRegistry) -> PollMetrics:
    """A reload keeps the registry, which takes each metric only once."""
    return PollMetrics(registry)
