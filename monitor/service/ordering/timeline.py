"""The order in which a family takes what files hold."""

from collections.abc import Iterable, Iterator
from contextlib import closing

import numpy as np

from monitor.compiled import Ints
from monitor.family.observations import NO_TIME, Observations
from monitor.ingest.source import Source, SourcedFamily
from monitor.service.ordering.blocks import Block
from monitor.service.ordering.sorter import Sorter


def order_field(family: SourcedFamily, source: Source) -> str | None:
    """None where the file's own order holds."""
    return source.time if family.design.procedure == "watch" else None


def order_fields(family: SourcedFamily) -> list[str]:
    named = (order_field(family, source) for source in family.sources.values())
    return list(dict.fromkeys(filter(None, named)))


def filled_forward(times: Ints, before: int) -> Ints:
    """A row with no time stays behind the row before it."""
    if (known := times != NO_TIME).all():
        return times
    latest = np.maximum.accumulate(np.where(known, np.arange(1, len(times) + 1), 0))
    return np.append(before, times)[latest]


class Timeline:
    """Gives each of a family's observations, in the files' order, the time to sort it by."""

    def __init__(self, family: SourcedFamily) -> None:
        self._is_sorted = bool(order_fields(family))
        self._untimed = [e for e, s in family.sources.items() if not order_field(family, s)]
        self._previous = self._latest = NO_TIME

    def order_of(self, observations: Observations) -> Ints:
        if not self._is_sorted:
            return np.zeros(len(observations), dtype=np.int64)
        order = filled_forward(observations.time, self._previous)
        self._previous = int(order[-1])
        if self._untimed:  # The latest time so far never falls, so these keep their order.
            latest = np.maximum(np.maximum.accumulate(order), self._latest)
            self._latest = int(latest[-1])
            order = np.where(np.isin(observations.entry, self._untimed), latest, order)
        return order


def in_time_order(family: SourcedFamily, parts: Iterable[Observations]) -> Iterator[Observations]:
    """Their record numbers must rise from each part to the next."""
    timeline = Timeline(family)
    with closing(Sorter()) as sorter:
        for part in parts:
            sorter.add(Block.of(part, timeline.order_of(part)))
        yield from map(Block.observations, sorter.blocks())
