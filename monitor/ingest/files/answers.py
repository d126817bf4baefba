"""Saved answers of Prometheus, CloudWatch and the like, as a flat record for each point."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import msgspec

from monitor.errors import InputError
from monitor.ingest.files.json_stream import JsonStream
from monitor.ingest.refusal import shown

HEAD = 4_096
"""So many bytes tell which kind of answer it is."""


class _PrometheusSeries(msgspec.Struct):
    metric: dict[str, str] = {}
    values: list[tuple[int | float, str | float | None]] = []
    value: tuple[int | float, str | float | None] | None = None


class _CloudWatchSeries(msgspec.Struct, rename="pascal"):
    timestamps: list[str | int | float]
    values: list[float]
    id: str | None = None
    label: str | None = None
    status_code: str = "Complete"


def _prometheus(item: bytes) -> Iterator[bytes]:
    series = msgspec.json.decode(item, type=_PrometheusSeries)
    if not (points := [series.value] if series.value else series.values):
        raise ValueError("a series has no values. Query a native histogram's sum or a quantile")
    taken = {"time": "exported_time", "value": "exported_value"}  # As Prometheus itself renames.
    labels = {taken.get(name, name): label for name, label in series.metric.items()}
    for time, value in points:
        known = None if value == "NaN" else value  # From 0 / 0, when nothing happened.
        yield msgspec.json.encode({"time": time, **labels, "value": known})


def _cloudwatch(item: bytes) -> Iterator[bytes]:
    series = msgspec.json.decode(item, type=_CloudWatchSeries)
    if series.status_code not in ("Complete", "PartialData"):
        raise ValueError(f"{shown(series.id)} has the status {shown(series.status_code)}")
    if len(series.timestamps) != len(series.values):
        raise ValueError(f"{shown(series.id)} does not have a value for each timestamp")
    for time, value in zip(series.timestamps, series.values, strict=True):
        record: dict[str, Any] = {"time": time, "label": series.label, "id": series.id}
        yield msgspec.json.encode(record | {"value": value})


class Answer(NamedTuple):
    service: str
    sign: re.Pattern[bytes]
    """How it begins."""
    opening: re.Pattern[bytes]
    """What comes before the items. It comes again in each further page."""
    records_in: Callable[[bytes], Iterator[bytes]] | None = None

    @property
    def has_labels(self) -> bool:
        """Whether every field but the time and the value is one."""
        return self.records_in is _prometheus

    def records(self, stream: JsonStream) -> Iterator[bytes]:
        while stream.skip_past(self.opening):
            for item in stream.items():
                try:
                    yield from self.records_in(item) if self.records_in else (item,)
                except (ValueError, RecursionError) as error:
                    raise InputError(
                        f"this answer from {self.service} cannot be used: {error}. "
                        "Run the query again."
                    ) from None


def _json(pattern: bytes) -> re.Pattern[bytes]:
    """A space stands for any amount of it."""
    return re.compile(pattern.replace(b" ", rb"\s*+"), re.DOTALL)


_ANSWERS = (
    Answer(
        "Prometheus",
        _json(
            rb'\{.*?("resultType" : "(matrix|vector)"'
            rb'|"result" : \[ \{ "(metric" : \{|values" : \[ \[))'
        ),
        _json(rb'"result" : \['),
        _prometheus,
    ),
    Answer(
        "promtool",
        _json(rb'\[ \{ "metric" : \{("(\\.|[^"\\])*+"|[^"}])*+\} , "values" : \[ \['),
        _json(rb"\["),
        _prometheus,
    ),
    Answer(
        "CloudWatch",
        _json(rb'\{.*?"MetricDataResults" : \['),
        _json(rb'"MetricDataResults" : \['),
        _cloudwatch,
    ),
    Answer(
        "CloudWatch",
        _json(rb'\{ ("Label" : "(\\.|[^"\\])*+" , )?"Datapoints" : \['),
        _json(rb'"Datapoints" : \['),
    ),
    Answer("ECDC", _json(rb'\{ "records" : \[ \{'), _json(rb'"records" : \[')),
)
_FAILURE = _json(rb'\{ "status" : "error" , "errorType" : "\w*" , "error" : "((?:\\.|[^"\\])*+)')


def answer_in(head: bytes) -> Answer | None:
    if failure := _FAILURE.match(head):
        raise InputError(
            f"it is an error from Prometheus: {shown(failure[1].decode(errors='replace'))}. "
            "Mend the query, and save its answer again."
        )
    return next((each for each in _ANSWERS if each.sign.match(head[:HEAD])), None)
