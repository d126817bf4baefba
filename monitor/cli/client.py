"""Talks to a running embedded daemon, which alone may write to its log."""

import time
import uuid
from collections.abc import Sequence
from typing import Any

import httpx
import msgspec

from monitor.config.schema import Config
from monitor.errors import InputError
from monitor.log.base import LogUnavailableError, Posted
from monitor.log.receipts import Refused
from monitor.web.server import url_of

_ATTEMPTS, _SECONDS = 5, 60


class DaemonClient:
    def __init__(self, url: str, token: str | None = None) -> None:
        self._url = url
        headers = {b"Authorization": f"Bearer {token}".encode()} if token else {}
        self._http = httpx.Client(base_url=url, headers=headers, timeout=_SECONDS, trust_env=False)

    @staticmethod
    def of(config: Config) -> "DaemonClient":
        return DaemonClient(url_of(*config.service.address), config.service.revealed_token())

    def append(self, topic: str, records: Sequence[Posted], wait: int) -> list[Refused] | None:
        """Gives what was refused, or None if that is not known within `wait` seconds."""
        # JSON has line breaks only as white space, so a record can always be put on one line.
        body = b"\n".join(value.replace(b"\n", b" ").replace(b"\r", b" ") for _, value in records)
        headers = {"Content-Type": "application/x-ndjson", "Idempotency-Key": uuid.uuid4().hex}
        headers |= {"Prefer": f"wait={wait}"} if wait else {}
        route, timeout = f"/api/v1/topics/{topic}", _SECONDS + 2 * wait
        answer = self.request("POST", route, content=body, headers=headers, timeout=timeout)
        refused = answer.get("refused")
        return None if refused is None else [Refused(**each) for each in refused]

    def request(self, method: str, path: str, attempts: int = _ATTEMPTS, **arguments: Any) -> Any:
        for attempt in range(attempts):
            time.sleep(0.2 * attempt)
            try:
                while (
                    response := self._http.request(method, path, **arguments)
                ).status_code == 429:
                    time.sleep(0.5)
                answer = msgspec.json.decode(response.content)
            except (httpx.HTTPError, msgspec.DecodeError) as error:
                cause = f"no daemon answers at {self._url} ({error}). Start it with `monitor run`."
                continue
            if response.is_success:
                return answer
            cause = f"the daemon at {self._url} says: {answer.get('error')}"
            if response.is_client_error:
                raise InputError(cause)
        raise LogUnavailableError(cause)

    def close(self) -> None:
        self._http.close()
