"""Finds the tests, so that adding one means adding one file."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

import monitor.stats
from monitor import plugins
from monitor.errors import ConfigError, unknown
from monitor.stats import custom
from monitor.stats.base import Definition


@cache
def built_in() -> dict[str, Definition]:
    modules = (
        import_module(f"monitor.stats.{module.name}")
        for module in iter_modules(monitor.stats.__path__)
    )
    return {m.DEFINITION.name: m.DEFINITION for m in modules if hasattr(m, "DEFINITION")}


def find(name: str) -> Definition:
    if name in built_in():
        return built_in()[name]
    if (found := plugins.find(plugins.TESTS, name)) is None:
        raise ConfigError(unknown("test", name, {*built_in(), *plugins.installed(plugins.TESTS)}))
    return custom.define(name, found)
