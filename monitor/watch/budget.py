"""A false-alarm budget in event time, such as "2 per year"."""

import re
from typing import NamedTuple

from monitor.durations import parse_span
from monitor.errors import ConfigError

_BUDGET = re.compile(r"\s*(\d*\.?\d+(?:[eE][-+]?\d{1,2})?)\s+per\s+(\S.*?)\s*")
_RANGE = (1e-9, 1e12)


class Budget(NamedTuple):
    alarms: float
    span: str
    length: int
    """Of the span, in microseconds."""

    @staticmethod
    def parse(text: str) -> "Budget":
        match = _BUDGET.fullmatch(text)
        if not match or not _RANGE[0] <= float(match[1]) <= _RANGE[1]:
            raise ConfigError(
                f'budget "{text}" is not a positive number of false alarms per span of time. '
                'Write one such as "2 per year", "0.5 per day" or "1 per 6h".'
            )
        return Budget(float(match[1]), match[2], parse_span("the budget's span", match[2]))

    @property
    def spacing(self) -> float:
        """The mean time between false alarms, in microseconds."""
        return self.length / self.alarms
