"""InfluxDB's line protocol, which Telegraf writes unless it is told otherwise.

    measurement[,tag=value...] field=value[,field=value...] [timestamp]

A backslash escapes only what would end its part of the line, and is otherwise itself.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from monitor.ingest.refusal import shown

_MEASUREMENT = r"(?:[^\\, \r\n]++|\\[, ]?+)++"
_KEY = r"(?:[^\\,= \r\n]++|\\[,= ]?+)++"
_VALUE = r'"(?:[^"\\]++|\\.)*+"|[^", \r\n]++'
_PAIR = re.compile(rf"({_KEY})=({_VALUE})", re.DOTALL)
_TAG = re.compile(rf",({_KEY})=({_KEY})")
_LINE = re.compile(
    rf"(?P<name>{_MEASUREMENT})(?P<tags>(?:,{_KEY}={_KEY})*+) ++"
    rf"(?P<fields>{_KEY}=(?:{_VALUE})(?:,{_KEY}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<timestamp>-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)",
    re.DOTALL,
)
_BLANKS_AND_COMMENTS = re.compile(r"(?:\s++|#[^\n]*+)*+")
_WHOLE = re.compile(r"-?[0-9]{1,19}i|[0-9]{1,20}u")
_FLOAT = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_ESCAPED, _ESCAPED_IN_TEXT = re.compile(r"\\([,= ])"), re.compile(r'\\(["\\])')
_ESCAPED_IN_NAME = re.compile(r"\\([, ])")
_TRUTHS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True)
_TRUTHS |= dict.fromkeys(("f", "F", "false", "False", "FALSE"), False)
_OPENING = re.compile(rf'(?![{{\["]){_MEASUREMENT}(?:,{_KEY}={_KEY})*+ ++{_KEY}=')


class Metric(NamedTuple):
    name: str
    tags: dict[str, str]
    fields: dict[str, float | str | bool]
    timestamp: int | None
    """Since the epoch, in whatever unit the writer chose."""

    def record(self) -> dict[str, Any]:
        """Tags and fields by their own names, beside `name` and `timestamp`, which win."""
        own = {} if self.timestamp is None else {"timestamp": self.timestamp}
        return {**self.tags, **self.fields, "name": self.name, **own}


def is_line_protocol(text: str) -> bool:
    """Whether its first line opens as a metric does. The rest may still be malformed."""
    return bool(_OPENING.match(text, _next_content(text, 0)))


def read_metrics(text: str) -> Iterator[Metric]:
    """One for each line that is not blank or a comment. A ValueError says what is wrong."""
    at = _next_content(text, 0)
    while at < len(text):
        try:
            if (line := _LINE.match(text, at)) is None:
                raise ValueError("it is not of the form name,tag=a field=1.5 1767225600000000000")
            yield _metric(line)
        except ValueError as error:
            number = text.count("\n", 0, at) + 1
            place = f"on its line {number}, " if "\n" in text.strip() else ""
            raise ValueError(f"{place}{error}") from None
        at = _next_content(text, line.end())


def _next_content(text: str, at: int) -> int:
    skipped = _BLANKS_AND_COMMENTS.match(text, at)
    return skipped.end() if skipped else at


def _metric(line: re.Match[str]) -> Metric:
    return Metric(
        _ESCAPED_IN_NAME.sub(r"\1", line["name"]),
        {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(line["tags"])},
        {_unescaped(key): _typed(key, value) for key, value in _PAIR.findall(line["fields"])},
        int(line["timestamp"]) if line["timestamp"] else None,
    )


def _unescaped(text: str) -> str:
    return _ESCAPED.sub(r"\1", text) if "\\" in text else text


def _typed(key: str, value: str) -> float | str | bool:
    if _FLOAT.fullmatch(value):
        return float(value)
    if _WHOLE.fullmatch(value):
        return int(value[:-1])
    if value.startswith('"'):
        return _ESCAPED_IN_TEXT.sub(r"\1", value[1:-1])
    if value in _TRUTHS:
        return _TRUTHS[value]
    raise ValueError(
        f"field {shown(key)} is {shown(value)}, which is not a number, a boolean or text in quotes"
    )
