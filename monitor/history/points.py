"""An observation as the charts keep it, and the loop that files it.

A stream's points lie in three rings. The first takes every one. From each 32 that a ring takes, the
next gets two: the highest and the lowest against the baseline, so that a long range still shows
every peak. Every point is a real observation, and none is an average.
"""

import numpy as np

from monitor.compiled import Codes, Floats, Ints, lean_kernel, unsigned
from monitor.family.looks import CHECKPOINT, LAST_CHECKPOINT
from monitor.family.observations import Fate, Fates
from monitor.stats.base import ESTIMATE, N, P
from monitor.watch.looks import (
    ALARM,
    EVENT,
    EXPECTED,
    NEEDED,
    OBSERVED,
    PHASE,
    SPREAD,
    WARMING_UP,
)
from monitor.watch.records import Record, record

POINT = record("n", "value", "expected", "spread", time="i8", p="f4", needed="f4")
"""Under `watch`. An empty place has n = 0, and `needed` is NaN during the warm-up."""
TESTED = record("n", "value", "estimate", "order", time="i8", p="f4", beside="f4")
"""The same bytes under other procedures. `order` counts the family's observations, `beside` is the
weight or the arm, and `p` is NaN between checkpoints."""

COUNT, LAST_ORDER, LAST_N, STRETCH, STREAM_WIDTH = range(5)
"""Columns of the table of streams. COUNT is of the points that its first ring has taken."""
ROW, LENGTH, ROOM, AT, STRETCH_WIDTH = range(5)
"""Columns of the table of stretches. AT is the alarm's place in its batch."""
OBSERVATIONS, ALARMS = range(2)
BEFORE_ALARM, AFTER_ALARM = 150, 50
BLOCK, KEPT = 32, 2

_USED = int(Fate.USED)
_SMALLEST_P = 1e-37

Store = tuple[Record, Ints, Ints, Record, Ints, Ints]
"""The rings, where each starts and ends, the streams, the stretches, their table, and totals."""


def ring_edges(depth: int) -> Ints:
    if depth < 4 * BLOCK:
        return np.array([0, depth])
    return np.array([0, depth // 2, 3 * depth // 4, depth])


@lean_kernel
def file(
    rows: Codes,
    times: Ints,
    values: Floats,
    beside: Floats,
    looks: Floats,
    kinds: Fates,
    fates: Fates,
    watching: bool,
    store: Store,
) -> None:
    rings, edges, streams, stretches, table, totals = store
    for i in range(len(rows)):
        row, look = rows[i], looks[i]
        if fates[i] != _USED or row >= len(streams):
            continue
        stream = streams[row]
        if look[N] <= stream[LAST_N]:  # A new round has begun.
            _empty(rings, edges, row, stream[COUNT])
            stream[COUNT] = 0
        totals[OBSERVATIONS] += 1
        point = rings[unsigned(stream[COUNT]) % unsigned(edges[1]), row]
        stream[COUNT] += 1
        stream[LAST_ORDER], stream[LAST_N] = totals[OBSERVATIONS], look[N]
        looked = kinds[i] == CHECKPOINT or kinds[i] == LAST_CHECKPOINT
        point.n, point.time = look[N], times[i]
        point.p = max(look[P], _SMALLEST_P) if looked else np.nan
        if watching:
            point.value, point.expected, point.spread = look[OBSERVED], look[EXPECTED], look[SPREAD]
            point.needed = np.nan if look[PHASE] == WARMING_UP else look[NEEDED]
            slot = stream[STRETCH]
            if table[slot, ROW] == row and table[slot, LENGTH] < table[slot, ROOM]:
                stretches[slot, table[slot, LENGTH]] = point
                table[slot, LENGTH] += 1
            if look[EVENT] == ALARM:
                _set_aside(store, row, i)
        else:
            point.value, point.expected, point.needed = values[i], look[ESTIMATE], beside[i]
            point.spread = totals[OBSERVATIONS]
        if stream[COUNT] % BLOCK == 0:
            _thin(rings, edges, row, stream[COUNT], watching)


@lean_kernel
def _empty(rings: Record, edges: Ints, row: int, count: int) -> None:
    for ring in range(len(edges) - 1):
        for at in range(edges[ring], min(edges[ring] + count, edges[ring + 1])):
            rings[at, row].n = 0
        count = count // BLOCK * KEPT


@lean_kernel
def _set_aside(store: Store, row: int, at: int) -> None:
    """The stretch around an alarm would soon leave a busy stream's first ring."""
    rings, edges, streams, stretches, table, totals = store
    slot = streams[row, STRETCH] = totals[ALARMS] % len(table)
    totals[ALARMS] += 1
    count = streams[row, COUNT]
    length = min(count, edges[1], BEFORE_ALARM)
    table[slot, ROW], table[slot, AT] = row, at
    table[slot, LENGTH], table[slot, ROOM] = length, length + AFTER_ALARM
    for j in range(length):
        stretches[slot, j] = rings[(count - length + j) % edges[1], row]


@lean_kernel
def _thin(rings: Record, edges: Ints, row: int, count: int, watching: bool) -> None:
    for ring in range(len(edges) - 2):
        start, depth = edges[ring], edges[ring + 1] - edges[ring]
        # With no baseline, it keeps a fair sample, and the latest checkpoint.
        low, high = start + (count - BLOCK // 2) % depth, start + (count - 1) % depth
        least, most = np.inf, -np.inf
        for at in range(count - BLOCK, count):
            place = start + at % depth
            point = rings[place, row]
            excess = point.value - point.expected if watching else at + 0.0 * point.p
            if point.n and excess > most:
                high, most = place, excess
            if point.n and watching and excess < least:
                low, least = place, excess
        count = count // BLOCK * KEPT
        start, depth = edges[ring + 1], edges[ring + 2] - edges[ring + 1]
        rings[start + (count - 2) % depth, row] = rings[low, row]
        rings[start + (count - 1) % depth, row] = rings[high, row]
        if count % BLOCK:
            return
