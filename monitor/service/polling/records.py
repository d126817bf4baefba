"""Turns the series of an answer into records."""

import math
from collections.abc import Iterable
from operator import itemgetter

import msgspec

from monitor.config.polls import TIME_FIELD
from monitor.family.observations import to_datetime
from monitor.ingest.records import BARE_FIELD
from monitor.service.polling.client import Series


def records_of(answer: Iterable[Series], after: int, through: int) -> list[bytes]:
    """By time and then by labels, so that their order does not depend on how a range was cut."""
    timed = []
    for series in sorted(answer, key=lambda each: sorted(each.metric.items())):
        labels = fields_of(series)
        for seconds, text in series.values:
            if after < (at := round(seconds * 1000)) <= through:
                record = labels | {TIME_FIELD: to_datetime(at * 1000), BARE_FIELD: _value(text)}
                timed.append((at, msgspec.json.encode(record)))
    return [record for _, record in sorted(timed, key=itemgetter(0))]


def fields_of(series: Series) -> dict[str, str]:
    """A label that clashes is renamed as Prometheus itself would."""
    return {
        f"exported_{name}" if name in (TIME_FIELD, BARE_FIELD) else name: value
        for name, value in series.metric.items()
    }


def _value(text: str) -> float | str | None:
    """NaN is what 0 / 0 gives when nothing happened. Infinity stays text, to be refused in view."""
    try:
        number = float(text)
    except ValueError:
        return text
    return number if math.isfinite(number) else None if math.isnan(number) else text
