"""Finds a user's own code by the name that a design gives it."""

import sys
from importlib.metadata import entry_points
from operator import attrgetter

from monitor.errors import ConfigError

TESTS, PROCEDURES = "monitor.tests", "monitor.procedures"


def installed(group: str) -> set[str]:
    return entry_points(group=group).names


def find(group: str, name: str) -> object | None:
    """An entry point, or "module:attribute". None if the name is neither.

    The module must be imported already. Designs also come from stored state, and stored state must
    never choose what code is run.
    """
    if ":" not in name:
        for point in entry_points(group=group, name=name):
            try:
                return point.load()  # type: ignore[no-any-return]
            except Exception as error:
                raise ConfigError(
                    f'the entry point "{name}" cannot be loaded: {error!r}.'
                ) from None
        return None
    module, _, attribute = name.partition(":")
    if module not in sys.modules:
        raise ConfigError(f'"{name}" needs the module "{module}". Import it first.')
    try:
        return attrgetter(attribute)(sys.modules[module])  # type: ignore[no-any-return]
    except AttributeError:
        raise ConfigError(f'the module "{module}" has no "{attribute}". Check the name.') from None
