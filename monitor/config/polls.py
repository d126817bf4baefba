"""The keys of a [topic.NAME] table that have the daemon fill the topic from Prometheus."""

import ssl
from dataclasses import dataclass, fields, replace

from monitor.config.addresses import check_stated, endpoint
from monitor.config.secrets import Secret
from monitor.durations import DAY, SECOND, parse_duration, parse_span
from monitor.endpoints import Endpoint
from monitor.errors import ConfigError, located
from monitor.ingest.source import SourcedFamily

TIME_FIELD = "time"

_MILLISECOND = 1_000
_USUAL_RETENTION, _STEPS_TO_LEARN_FROM = 15 * DAY, 1_000
# A sample bears the time at which its scrape began, and by default a scrape may take 10 s.
_SHORTEST_DELAY, _LONGEST_DELAY = 15 * SECOND, 60 * SECOND


@dataclass(frozen=True, kw_only=True)
class PollKeys:
    prometheus: str | Secret | None = None
    query: str | None = None
    step: str | None = None
    backfill: str | None = None
    delay: str | None = None
    allow_partial: bool = False
    prometheus_token: Secret | None = None
    ssl_cafile: str | None = None
    ssl_certfile: str | None = None
    ssl_keyfile: str | None = None


@dataclass(frozen=True, kw_only=True)
class Poll:
    """Its durations are in milliseconds, as Prometheus keeps time."""

    keys: PollKeys
    query: str
    step: int
    backfill: int
    delay: int
    allow_partial: bool

    def endpoint(self) -> Endpoint:
        assert self.keys.prometheus
        return endpoint("prometheus", self.keys.prometheus, self.keys.prometheus_token)

    def tls(self) -> ssl.SSLContext | None:
        keys, reading = self.keys, "ssl_cafile"
        if not (keys.ssl_cafile or keys.ssl_certfile):
            return None
        if not self.endpoint().url.lower().startswith("https:"):
            raise ConfigError('the ssl_ keys need an address that starts with "https://".')
        try:
            context = ssl.create_default_context(cafile=keys.ssl_cafile)
            if keys.ssl_certfile:
                reading = "ssl_certfile or ssl_keyfile"
                # With no password at all, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(keys.ssl_certfile, keys.ssl_keyfile, password="")
        except OSError as error:
            raise ConfigError(
                f"{reading} cannot be read: {error.strerror}. Name a PEM file with no password."
            ) from None
        return context


def poll_of(keys: PollKeys) -> Poll | None:
    """It reads no secret and no certificate, so that `replay` needs none."""
    if keys.prometheus is None:
        for key in (each.name for each in fields(PollKeys) if getattr(keys, each.name)):
            raise ConfigError(f'"{key}" needs "prometheus", the URL of the server to poll.')
        return None
    check_stated("prometheus", keys.prometheus)
    if keys.prometheus_token:
        check_stated("prometheus_token", keys.prometheus_token)
    if not (keys.query and keys.query.strip()):
        raise ConfigError('"prometheus" needs "query", such as "sum(rate(errors_total[1m]))".')
    if keys.step is None:
        raise ConfigError('"prometheus" needs "step", the time between points, such as "1m".')
    if keys.ssl_keyfile and not keys.ssl_certfile:
        raise ConfigError('"ssl_keyfile" needs "ssl_certfile", the certificate that it is for.')
    if (step := parse_duration("step", keys.step)) % _MILLISECOND:
        raise ConfigError(f'step "{keys.step}" must be a whole number of milliseconds.')
    backfill = max(_USUAL_RETENTION, _STEPS_TO_LEARN_FROM * step)
    delay = min(max(2 * step, _SHORTEST_DELAY), _LONGEST_DELAY)
    return Poll(
        keys=keys,
        query=keys.query,
        step=step // _MILLISECOND,
        backfill=_milliseconds("backfill", keys.backfill, backfill),
        delay=_milliseconds("delay", keys.delay, delay),
        allow_partial=keys.allow_partial,
    )


def _milliseconds(key: str, text: str | None, default: int) -> int:
    return (default if text is None else parse_duration(key, text, True)) // _MILLISECOND


def fitted_to_polls(family: SourcedFamily, polls: dict[str, Poll]) -> SourcedFamily:
    """A polled record's own timestamp is when it was fetched, which would squeeze a backfill."""
    sources = dict(family.sources)
    for entry, source in family.sources.items():
        if poll := polls.get(source.topic):
            hypothesis = family.design.hypotheses[entry]
            with located(f'family "{family.design.name}"'):
                if hypothesis.step and parse_span("step", hypothesis.step) > poll.step * 1_000:
                    raise ConfigError(
                        f'hypothesis "{hypothesis.name}": step is "{hypothesis.step}", but its '
                        f'topic is polled every "{poll.keys.step}". Make them equal, or use '
                        '"bucket" to combine several points.'
                    )
            sources[entry] = replace(source, time=source.time or TIME_FIELD)
    return replace(family, sources=sources)
