"""Fetches Avro schemas by id. While the registry is away, records wait as they do for Kafka."""

import time
from typing import Any
from urllib.parse import quote

import httpx

from monitor.endpoints import Endpoint
from monitor.log.base import LogUnavailableError

_SCHEMA_NOT_FOUND = 40403
_SECONDS_TO_TRUST_A_REFUSAL = 60.0
_MOST_REFUSALS_KEPT = 10_000


class SchemaRegistry:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._refusals: dict[int, tuple[float, str]] = {}

    def schemas(self, number: int) -> list[str]:
        """Those that it refers to come first. A ValueError blames the record."""
        until, cause = self._refusals.get(number, (0.0, ""))
        if time.monotonic() < until:
            raise ValueError(cause)
        try:
            with self._endpoint.client() as http:
                return list(dict.fromkeys(self._fetch(http, f"/schemas/ids/{number}", number)))
        except ValueError as error:
            if len(self._refusals) >= _MOST_REFUSALS_KEPT:
                self._refusals.clear()
            self._refusals[number] = time.monotonic() + _SECONDS_TO_TRUST_A_REFUSAL, str(error)
            raise

    def _fetch(self, http: httpx.Client, path: str, number: int) -> list[str]:
        try:
            response = http.get(self._endpoint.url.rstrip("/") + path)
            answer: Any = response.json()
        except httpx.HTTPError as error:
            raise self._unavailable(f"cannot be reached ({error!r})") from None
        except ValueError:
            answer = None
        answer = answer if isinstance(answer, dict) else {}
        if answer.get("error_code") == _SCHEMA_NOT_FOUND:
            raise ValueError(f"the registry has no schema {number}")
        if "schema" not in answer:
            raise self._unavailable(f"answers {response.status_code}, with no schema")
        if (kind := answer.get("schemaType", "AVRO")) != "AVRO":
            raise ValueError(f"schema {number} is {kind}, not Avro")
        paths = (
            f"/subjects/{quote(each['subject'], safe='')}/versions/{each['version']}"
            for each in answer.get("references") or ()
        )
        return [*(text for at in paths for text in self._fetch(http, at, number)), answer["schema"]]

    def _unavailable(self, cause: str) -> LogUnavailableError:
        return LogUnavailableError(
            f"the schema registry at {self._endpoint} {cause}. Check schema_registry."
        )
