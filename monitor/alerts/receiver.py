"""One HTTP receiver, and the back-off after it fails."""

import time
from collections.abc import Mapping

import httpx
import msgspec
import structlog

from monitor.alerts.metrics import AlertMetrics
from monitor.endpoints import Endpoint

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 30.0

logger = structlog.get_logger()


class Receiver:
    def __init__(self, kind: str, endpoint: Endpoint, metrics: AlertMetrics) -> None:
        self._kind, self._endpoint = kind, endpoint
        self._delivered, self._failed = (
            metrics.requests.labels(kind, outcome) for outcome in ("delivered", "failed")
        )
        self._http: httpx.Client | None = None
        self._pause = self._retry_at = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._retry_at

    def post(self, body: object, headers: Mapping[str, str] | None = None) -> bool:
        if (cause := self._attempt(body, headers or {})) is None:
            self._delivered.inc()
            if self._pause:
                logger.info("alerts are delivered again", receiver=self._kind, **self._place)
            self._pause = 0.0
            return True
        self._failed.inc()
        self._pause = min(_LONGEST_PAUSE_SECONDS, 2 * self._pause or _FIRST_PAUSE_SECONDS)
        self._retry_at = time.monotonic() + self._pause
        logger.warning(
            "alert not delivered, will retry",
            receiver=self._kind,
            **self._place,
            cause=cause,
            retry_in=self._pause,
        )
        return False

    def close(self) -> None:
        if self._http:
            self._http.close()
        self._http = None

    @property
    def _place(self) -> dict[str, str]:
        return {"host": str(self._endpoint)}

    def _attempt(self, body: object, headers: Mapping[str, str]) -> str | None:
        """The cause of a failure. It leaves out the answer's body, which may echo a secret."""
        try:
            self._http = self._http or self._endpoint.client()
            with self._http.stream(
                "POST",
                self._endpoint.url,
                content=msgspec.json.encode(body),
                headers={"Content-Type": "application/json", **headers},
            ) as response:
                if response.headers.get("content-length") == "0" or response.status_code == 204:
                    response.read()  # This keeps the connection. A body could be endless.
                return None if response.is_success else f"it answers {response.status_code}"
        except (httpx.ConnectError, httpx.TimeoutException, OSError) as error:
            return f"{type(error).__name__}: {error}"
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            return type(error).__name__
