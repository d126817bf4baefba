"""Notices streams that plainly break their test's assumptions. It never affects a decision.

The checks use differences between neighbouring observations, which a real change in the mean hardly
moves. Their thresholds are strict, since a warning that often cries wolf gets ignored.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.compiled import Bools, Codes, Floats, lean_kernel
from monitor.engine.spellings import Spellings
from monitor.engine.time_order import TimeOrder
from monitor.family.base import BaseMachine
from monitor.family.design import Hypothesis
from monitor.family.observations import Fate, Seen
from monitor.family.tables import INSTANCE, SLOT
from monitor.stats.base import VALUE, WEIGHT, N
from monitor.watch.change_test import ChangeTest
from monitor.watch.looks import EPISODE, NEEDED

MOST_STREAMS = 20_000
"""Only the streams that were seen first are examined."""

_COUNT, _LAST, _BEFORE_LAST, _LAST_VARIANCE, _MOVES, _LAG_1, _LAG_2, _STATED, _WIDE, _WILD = range(
    10
)
_EXAMINE_EVERY = 32
_FEWEST_MOVES = 40
_WANDERING = 4.0
_USED = int(Fate.USED)
_LEARN = 'Under procedure "watch", a learned baseline allows for it.'


class Finding(NamedTuple):
    family: str
    instance: str | None
    hypothesis: str
    stream: str | None
    assumption: str
    detail: str


class Diagnoses:
    def __init__(self, machine: BaseMachine, on_finding: Callable[[Finding, int], None]) -> None:
        """`on_finding` is also told how many of the hypothesis's streams now break it."""
        self._machine, self._on_finding = machine, on_finding
        self.counts = Counter[tuple[str, str]]()
        self._numbering: object = None
        machine.observers.append(self._observe)

    def _observe(self, seen: Seen) -> None:
        if self._numbering is not self._machine.catalog.numbering:
            self._numbering = self._machine.catalog.numbering
            self._sums, self._found = np.zeros((MOST_STREAMS, _WILD + 1)), set[tuple[int, str]]()
            self._spellings = Spellings(self._machine.catalog, MOST_STREAMS)
            self._order = TimeOrder(MOST_STREAMS)
            self.counts.clear()
        for entry, row, first in self._spellings.new_twins():
            self._report(
                entry,
                row,
                "distinct names",
                f"its name differs from {first!r} only in case or spacing, and they count as two "
                "streams. If they are one, spell them alike in the data.",
            )
        wanted = seen.rows < MOST_STREAMS
        if self._machine.design.renew != "never":  # These will be seen again.
            wanted &= seen.fates != Fate.NEXT_ROUND
        if self._machine.design.procedure == "watch":
            self._examine_times(seen)
            wanted &= seen.fates == _USED
        for entry in np.flatnonzero(np.bincount(seen.entry[wanted])).tolist():
            here = np.flatnonzero(wanted & (seen.entry == entry))
            test = self._machine.plan.tests[entry]
            if isinstance(test, ChangeTest) and test.learner:
                self._examine_baselines(entry, test, seen.rows[here], seen.looks[here])
            elif series := _series(self._machine.design.hypotheses[entry], seen.values[here]):
                rows, due = seen.rows[here], np.zeros(len(here), dtype=np.bool_)
                _accumulate(self._sums, rows, *series, due)
                if due.any():
                    self._examine_values(entry, np.unique(rows[due]))

    def _examine_times(self, seen: Seen) -> None:
        for entry, row, assumption, detail in self._order.faults(self._machine.design, seen):
            self._report(entry, row, assumption, detail)

    def _examine_values(self, entry: int, rows: Codes) -> None:
        sums, hypothesis = self._sums[rows], self._machine.design.hypotheses[entry]
        moves, count = sums[:, _MOVES], sums[:, _COUNT]
        correlation = np.minimum(sums[:, _LAG_2] / sums[:, _LAG_1] - 1, 0.99)
        for i in np.flatnonzero(correlation > np.maximum(0.25, 8 / np.sqrt(moves))).tolist():
            self._report(
                entry,
                rows[i],
                "independence",
                "each value follows the one before (autocorrelation "
                f"about {correlation[i]:.2f}), so "
                "there will be more false alarms than promised. Send averages over "
                f"longer spans. {_LEARN}",
            )
        wide = sums[:, _WIDE] > np.maximum(
            0.1 * count, 0.046 * count + 6 * np.sqrt(0.046 * count) + 4
        )
        for i in np.flatnonzero(wide).tolist():
            mend = (
                'Raise "sd", or use test "t".' if hypothesis.sd else 'Use test "t" on the counts.'
            )
            self._report(
                entry,
                rows[i],
                "variance",
                f"its variance is about {sums[i, _LAG_1] / sums[i, _STATED]:.1f} times "
                "what the test "
                f"assumes, so there will be more false alarms than promised. {mend} {_LEARN}",
            )
        if hypothesis.test in ("z", "t"):
            for i in np.flatnonzero(sums[:, _WILD] >= np.maximum(8, 0.004 * count)).tolist():
                self._report(
                    entry,
                    rows[i],
                    "normality",
                    "it has far more outliers than normal data. Take logarithms in `value`, or use "
                    f'test "signed-rank" or "bounded-mean". {_LEARN}',
                )

    def _examine_baselines(self, entry: int, test: ChangeTest, rows: Codes, looks: Floats) -> None:
        catalog, sizes = self._machine.catalog, looks[:, N]
        due = (sizes > 0) & (sizes % _EXAMINE_EVERY == 0)
        rows, looks = rows[due], looks[due]
        assert test.learner
        slots = catalog.marks.rows[rows, SLOT]
        wandering = test.learner.wandering(catalog.states[entry][0].rows, slots) > _WANDERING
        for row in rows[wandering].tolist():
            self._report(
                entry,
                row,
                "steady baseline",
                "it drifts far more than its baseline follows, so slow changes will be missed. "
                'If it has a cycle, set "season". Otherwise lower "memory".',
            )
        allowed = 5 + 10 * looks[:, N] / looks[:, NEEDED]
        for i in np.flatnonzero(
            looks[:, EPISODE] >= np.maximum(allowed, looks[:, N] / 500)
        ).tolist():
            self._report(
                entry,
                rows[i],
                "rare changes",
                f"it has raised {looks[i, EPISODE]:.0f} alarms in {looks[i, N]:,.0f} "
                "observations. If "
                'they are routine, set "season", take logarithms in `value`, or '
                "use longer buckets.",
            )

    def _report(self, entry: int, row: int, assumption: str, detail: str) -> None:
        if (row, assumption) in self._found:
            return
        self._found.add((row, assumption))
        catalog, design = self._machine.catalog, self._machine.design
        name, instance = design.hypotheses[entry].name, catalog.marks.rows[row, INSTANCE]
        self.counts[name, assumption] += 1
        place = catalog.instance_labels[instance], name, catalog.stream_labels[row]
        self._on_finding(
            Finding(design.name, *place, assumption, detail), self.counts[name, assumption]
        )


def _series(hypothesis: Hypothesis, values: Floats) -> tuple[Floats, Floats] | None:
    """Values that should be alike, each with an unbiased estimate of its stated variance, or 0."""
    x, model = values[:, VALUE], hypothesis.model or hypothesis.test
    given = hypothesis.trials if model in ("binomial", "bernoulli") else hypothesis.expected
    weight = values[:, WEIGHT] if isinstance(given, str) or hypothesis.bucket else given
    if hypothesis.arm:
        return None
    if model in ("z", "normal", "likelihood-ratio"):
        return x - (0 if weight is None else weight), np.full(len(x), (hypothesis.sd or 0) ** 2)
    if model in ("t", "signed-rank"):
        return x.copy(), np.zeros(len(x))
    if model not in ("poisson", "binomial", "bernoulli"):
        return None
    size = np.ones(len(x)) * (1.0 if weight is None else weight)
    size[size == 0] = np.nan
    if model == "poisson":
        return x / size, x / size**2
    return x / size, np.where(size > 1, x * (size - x) / size**2 / np.maximum(size - 1, 1), 0)


@lean_kernel
def _accumulate(table: Floats, rows: Codes, values: Floats, variances: Floats, due: Bools) -> None:
    """Mark the observations after which a stream is due for a look."""
    for i in range(len(rows)):
        sums, x = table[rows[i]], values[i]
        if math.isnan(x):
            continue
        if sums[_COUNT] >= 2:
            step, stride = (x - sums[_LAST]) ** 2, (x - sums[_BEFORE_LAST]) ** 2
            stated = variances[i] + sums[_LAST_VARIANCE]
            # A jump to a new level, or one outlier, must not outweigh all the other steps.
            most = 25 * sums[_LAG_1] / sums[_MOVES] if sums[_MOVES] >= 10 else math.inf
            sums[_MOVES] += step > 0
            sums[_LAG_1] += min(step, most)
            sums[_LAG_2] += min(stride, most)
            sums[_STATED] += stated
            sums[_WIDE] += step > 4 * stated > 0
            sums[_WILD] += step > most
        sums[_COUNT] += 1
        sums[_BEFORE_LAST], sums[_LAST], sums[_LAST_VARIANCE] = sums[_LAST], x, variances[i]
        due[i] = int(sums[_COUNT]) % _EXAMINE_EVERY == 0 and sums[_MOVES] >= _FEWEST_MOVES
