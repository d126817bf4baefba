"""What the views share."""

from collections.abc import Mapping
from typing import Any

from monitor.ingest.source import SourcedFamily
from monitor.web.page.glance import Family
from monitor.web.sources import Sources

FEW = 10

Query = Mapping[str, str]
Page = tuple[str, dict[str, Any]]
"""A template, and what fills it in."""


class MissingError(Exception):
    """The address names something that does not exist."""


def whole(query: Query, name: str) -> int | None:
    text = query.get(name, "")
    return int(text) if text.isascii() and text.isdigit() and len(text) < 19 else None


def configured(sources: Sources, name: str) -> SourcedFamily:
    for family in sources.config.families:
        if family.design.name == name:
            return family
    raise MissingError(f'There is no family "{name}".')


def elsewhere(sources: Sources, family: SourcedFamily) -> Family:
    return Family.of(sources, family, None, None)._replace(
        owner=sources.owner_of(family.design.name)
    )
