"""Prometheus's range query: a whole answer, or an error that says what to do about it."""

import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple

import httpx
import msgspec

from monitor.config.polls import Poll
from monitor.errors import ConfigError, MonitorError

_SERVER_SECONDS, _PATIENCE_SECONDS, _CONNECT_SECONDS = 30, 35.0, 5.0
_LARGEST_ANSWER = 32 * 2**20
_LONGEST_QUERY_IN_A_URL = 2_000
_LONGEST_QUOTE = 500
_REMARKS = ("PromQL info", "PromQL warning")
"""These are about the query. Any other warning is about a store that did not answer."""
_SIGNS_OF_A_LIMIT = ("too many", "exceed", "limit", "timed out", "timeout")
_MENDS = {
    400: "Check query.",
    401: "Check prometheus_token.",
    403: "Check prometheus_token.",
    422: "Mend query, and reload.",
}
_CHECK_ADDRESS = "Check that prometheus is the address of the server, without /api/v1."


class PollError(MonitorError):
    """Nothing of the answer may be used."""


class TooMuchError(PollError):
    """A shorter range may succeed."""


class Series(msgspec.Struct):
    metric: dict[str, str] = {}
    values: list[tuple[float, str]] = []
    histograms: list[msgspec.Raw] = []


class Answer(NamedTuple):
    series: list[Series]
    warnings: list[str]
    clock_behind: float
    """The most seconds by which the server's clock can be behind ours."""


class _Data(msgspec.Struct):
    result: list[Series] | None


class _Envelope(msgspec.Struct):
    status: str
    data: _Data | None = None
    error: str = ""
    warnings: list[str] | None = None
    is_partial: bool = msgspec.field(default=False, name="isPartial")  # From VictoriaMetrics.


class Client:
    def __init__(self, poll: Poll) -> None:
        self._poll = poll
        self._http: httpx.Client | None = None

    def query(self, start: int, end: int) -> Answer:
        """The steps from `start` to `end` inclusive, in milliseconds."""
        try:
            response, body, behind = self._request(start, end)
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ConfigError) as error:
            self.close()  # The next attempt reads the certificates again.
            if isinstance(error, httpx.ReadTimeout):
                raise TooMuchError(f"no answer came in {_PATIENCE_SECONDS:g} s.") from None
            raise PollError(f"it cannot be reached: {type(error).__name__}: {error}") from None
        envelope = _opened(response, body)
        series, warnings = envelope.data and envelope.data.result, envelope.warnings or []
        gaps = [warning for warning in warnings if not warning.startswith(_REMARKS)]
        if (gaps or envelope.is_partial) and not self._poll.allow_partial:
            raise PollError(
                f"the answer may be partial ({'; '.join(gaps)[:_LONGEST_QUOTE] or 'isPartial'}). "
                "Mend the store that is missing, or set allow_partial = true."
            )
        if any(each.histograms for each in series or ()):
            raise PollError(
                "the query gives native histograms, not numbers. Wrap it in a function such as "
                "histogram_quantile or histogram_count."
            )
        return Answer(series or [], [each[:_LONGEST_QUOTE] for each in warnings], behind)

    def close(self) -> None:
        if self._http:
            self._http.close()
        self._http = None

    def _request(self, start: int, end: int) -> tuple[httpx.Response, bytearray, float]:
        poll, endpoint = self._poll, self._poll.endpoint()  # Read afresh, so a token can rotate.
        self._http = self._http or endpoint.client(poll.tls())
        base = httpx.URL(endpoint.url)
        url = base.copy_with(path=f"{base.path.rstrip('/')}/api/v1/query_range")
        times = {"start": start, "end": end, "step": poll.step}
        form = {
            key: f"{at // 1000}.{at % 1000:03}".removesuffix(".000") for key, at in times.items()
        }
        form |= {"query": poll.query, "timeout": f"{_SERVER_SECONDS}s"}
        in_url = len(poll.query) <= _LONGEST_QUERY_IN_A_URL  # Some proxies let only GET through.
        deadline, body = time.monotonic() + _PATIENCE_SECONDS, bytearray()
        with self._http.stream(
            "GET" if in_url else "POST",
            url.copy_merge_params(form) if in_url else url,
            data=None if in_url else form,
            headers=endpoint.headers,
            timeout=httpx.Timeout(_PATIENCE_SECONDS, connect=_CONNECT_SECONDS),
        ) as response:
            behind = _clock_behind(response)
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > _LARGEST_ANSWER:
                    raise TooMuchError(f"the answer is over {_LARGEST_ANSWER // 2**20} MiB.")
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("the answer only trickles")
        return response, body, behind


def _opened(response: httpx.Response, body: bytearray) -> _Envelope:
    """Only Prometheus's own errors are quoted. A proxy's page could echo a secret."""
    status, envelope = response.status_code, None
    with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
        envelope = msgspec.json.decode(body, type=_Envelope)
    if envelope and envelope.status == "success" and envelope.data and response.is_success:
        return envelope
    said = envelope.error[:_LONGEST_QUOTE].rstrip(".") if envelope else ""
    cause = f"it answers {status}" + f" ({said})" * bool(said)
    is_limit = any(sign in said.lower() for sign in _SIGNS_OF_A_LIMIT) and "parse error" not in said
    if status in (413, 504) or (is_limit and status != 429):
        raise TooMuchError(f"{cause}.")
    if status < 400 or status in (404, 405):
        raise PollError(f"{cause}, with no result. {_CHECK_ADDRESS}")
    raise PollError(f"{cause}. {_MENDS.get(status, 'Check the server.')}")


def _clock_behind(response: httpx.Response) -> float:
    try:
        return max(0.0, time.time() - parsedate_to_datetime(response.headers["date"]).timestamp())
    except (KeyError, ValueError):
        return 0.0
