"""Errors that the user can mend. Any other exception is a fault of ours."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_CHOICES_LISTED = 12


class MonitorError(Exception):
    """An error whose message names the place, the cause and the mend."""


class ConfigError(MonitorError, ValueError):
    """A configuration or design that is malformed or cannot keep its promise."""


class InputError(MonitorError, ValueError):
    """Observations that cannot be used."""


class StateError(MonitorError):
    """Stored state that cannot be opened. It is left untouched."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix the place to any ConfigError raised inside."""
    try:
        yield
    except ConfigError as error:
        separator = ", " if str(error).startswith('hypothesis "') else ": "
        raise ConfigError(f"{place}{separator}{error}") from None


def unknown(what: str, given: str, choices: Iterable[str]) -> str:
    """Say that a name is unknown, and offer the nearest choice or else all of them."""
    known = sorted(choices)
    if close := get_close_matches(given.lower(), known, n=1):
        return f'{what} "{given}" is unknown. Did you mean "{close[0]}"?'
    more = ", ..." if len(known) > _MOST_CHOICES_LISTED else ""
    return f'{what} "{given}" is unknown. Choose from {quoted(known[:_MOST_CHOICES_LISTED])}{more}.'


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
