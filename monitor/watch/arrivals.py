"""A hypothesis's observations on their way to its detector, and those that are set aside."""

from typing import NamedTuple

import numpy as np

from monitor.compiled import Codes, Floats, Ints
from monitor.family.catalog import Catalog
from monitor.family.observations import Fates, Keys, Observations, Origin
from monitor.family.tables import INSTANCE, NUMBER, slots_of
from monitor.stats.base import VALUE, WEIGHT
from monitor.watch.change_test import ChangeTest, Tables
from monitor.watch.looks import PRIMING
from monitor.watch.records import Record, rows_as
from monitor.watch.timeline.gate import STRAYED
from monitor.watch.timeline.passes import Batch

NO_PLACE = -1


class Arrivals(NamedTuple):
    rows: Codes
    values: Floats
    """As the detector reads them, but for the time."""
    times: Ints
    known: Ints
    """The time that the data had reached when each could first be tested."""
    turns: Fates

    def part(self, chosen: slice | Ints) -> "Arrivals":
        return Arrivals(*(column[chosen] for column in self))  # type: ignore[arg-type]


class Stray(NamedTuple):
    row: int
    value: float
    weight: float
    time: int
    known: int
    place: int
    partition: int

    def observation(self, catalog: Catalog) -> Observations:
        def keys(label: str | None) -> Keys | None:
            return None if label is None else Keys(np.zeros(1, dtype=np.int32), [label])

        mark = catalog.marks.rows[self.row]
        return Observations(
            entry=np.array([mark[NUMBER] % len(catalog.plan.design.hypotheses)], dtype=np.int32),
            values=np.array([[self.value, self.weight]]),
            record=np.zeros(1, dtype=np.int64),
            time=np.array([self.known]),
            happened=np.array([self.time]),
            place=np.array([self.place]),
            stream=keys(catalog.stream_labels[self.row]),
            instance=keys(catalog.instance_labels[mark[INSTANCE]]),
            origin=Origin(self.partition),
        )


def arriving(test: ChangeTest, rows: Codes, given: Floats, times: Ints) -> Arrivals:
    values = np.zeros((len(given), PRIMING + 1))
    values[:, VALUE] = given[:, VALUE]
    values[:, WEIGHT] = given[:, WEIGHT] if test.weight is None else test.weight
    return Arrivals(rows, values, times, times, np.zeros(len(rows), dtype=np.int8))


def through_gates(
    test: ChangeTest,
    tables: Tables,
    arrivals: Arrivals,
    marks: Codes,
    places: Ints | None,
    partition: int,
    strays: list[Stray],
) -> tuple[Fates, Ints, Arrivals]:
    """The fates of those that were stopped, and those that go on, after their positions.

    A record that was held goes just before the one that released it, and takes its position.
    """
    places = np.full(len(arrivals.rows), NO_PLACE) if places is None else places
    owners, slots = marks[arrivals.rows, INSTANCE], slots_of(arrivals.rows, marks)
    batch = Batch(slots, owners, arrivals.values, arrivals.times, arrivals.turns)
    fates, known, releases = test.timeline.admit(
        tables.state, tables.live, batch, places, partition
    )
    arrivals, positions = arrivals._replace(known=known), np.flatnonzero(fates == 0)
    if len(positions) == len(fates) and not len(releases):
        return fates, positions, arrivals
    for each in releases[releases["turn"] == STRAYED]:
        strays.append(_stray(int(arrivals.rows[each["position"]]), each))
    released = releases[releases["turn"] != STRAYED]
    at = np.searchsorted(positions, released["position"])
    positions = np.insert(positions, at, released["position"])
    admitted, at = arrivals.part(positions), at + np.arange(len(at))
    admitted.known[at] = np.maximum(admitted.known[at], admitted.times[at])
    admitted.values[at, VALUE], admitted.values[at, WEIGHT] = released["value"], released["weight"]
    admitted.times[at], admitted.turns[at] = released["time"], released["turn"]
    return fates, positions, admitted


def held_at_gates(test: ChangeTest, state: Floats, rows: Codes) -> list[Stray]:
    gates = rows_as(test.layout, state)["gate"]
    return [_stray(int(rows[slot]), gates[slot]) for slot in np.flatnonzero(gates["holding"])]


def _stray(row: int, held: Record) -> Stray:
    fields = ("value", "weight", "time", "time", "place", "partition")
    return Stray(row, *(held[name].item() for name in fields))
