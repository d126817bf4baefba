"""Posts each rejection and resolution to a webhook, in order."""

import time
from collections.abc import Mapping

import msgspec

from monitor.alerts.delivery import TURN_SECONDS, Delivery, Published, alert_id
from monitor.alerts.labels import stream_labels
from monitor.alerts.metrics import AlertMetrics
from monitor.alerts.receiver import Receiver
from monitor.config.schema import Config
from monitor.endpoints import Endpoint
from monitor.log.base import Log, Output

_DECISIONS_AT_ONCE = 500
_STATUSES = {"reject": "firing", "resolve": "resolved"}


class WebhookDelivery(Delivery):
    name = "webhook"

    def __init__(
        self, config: Config, url: str, log: Log, metrics: AlertMetrics, endpoint: Endpoint
    ) -> None:
        super().__init__(config, url, log, metrics)
        self._receiver = Receiver(self.name, endpoint, metrics)

    def forget(self) -> None:
        super().forget()
        self._receiver.close()

    def _resume(self, stored: Mapping[str, bytes]) -> None:
        """The cursor is all its state."""

    def _deliver(self) -> list[Output]:
        deadline = time.monotonic() + TURN_SECONDS
        while self._behind and self._receiver.due and time.monotonic() < deadline:
            found, after = self._read(_DECISIONS_AT_ONCE)
            for each in found:
                if each.decision.decision in _STATUSES and each.time >= self._progress.since:
                    self._progress.cursor = each.offset
                    self._waiting_since.set(each.time)
                    if not self._post(each):
                        return []
                    self._progress.cursor += 1
                    if time.monotonic() >= deadline:
                        return []
            self._progress.cursor = after
            self._waiting_since.set(0)
        return []

    def _post(self, published: Published) -> bool:
        decision, account = published.decision, self._accounts.of(published.decision)
        body = {
            "id": decision.id,
            "alert_id": alert_id(decision),
            "status": _STATUSES[decision.decision],
            "summary": account.headline,
            "description": account.description,
            "url": self._link(published),
            "labels": self._settings.labels | stream_labels(decision.labels, self._settings.labels),
            "decision": msgspec.Raw(decision.to_json().encode()),
        }
        return self._receiver.post(body, {"Idempotency-Key": decision.id})
