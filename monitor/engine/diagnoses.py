"""Reports each stream that plainly breaks an assumption, once. It never affects a decision."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.compiled import Codes, Floats, Ints
from monitor.engine.advice import advice
from monitor.engine.machines import cohorts_of
from monitor.engine.spellings import Spellings
from monitor.engine.time_order import TimeOrder
from monitor.family.base import BaseMachine
from monitor.family.checker import EXAMINE_EVERY, MOST_STREAMS
from monitor.family.looks import BETWEEN, LAST_CHECKPOINT
from monitor.family.observations import Fate, Seen
from monitor.family.tables import INSTANCE, NUMBER, SLOT, TIER
from monitor.stats.arms import split
from monitor.stats.assumptions import EMPTY_CONTROL, EMPTY_TREATMENT, named
from monitor.stats.base import N
from monitor.watch.change_test import ChangeTest
from monitor.watch.looks import EPISODE, NEEDED
from monitor.watch.roster import Roster

_WANDERING = 4.0
_USED = int(Fate.USED)
_FEWEST_VALUES = 2 * EXAMINE_EVERY
_LONG_EMPTY = 1_000
"""Records, among which even a canary of 1% would have had some."""
_NEARLY_EVEN = 0.35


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
        self.examples: dict[tuple[str, str], Finding] = {}
        """The latest of each. Both are by hypothesis and assumption."""
        self._numbering: object = None
        machine.observers.append(self._observe)
        if isinstance(machine.catalog, Roster):
            machine.catalog.on_vacated.append(self._forget)

    def _forget(self, rows: Codes) -> None:
        if self._numbering is self._machine.catalog.numbering:
            ended, catalog = {*rows.tolist()}, self._machine.catalog
            self._order.forget(rows)
            for row, assumption in [each for each in self._found if each[0] in ended]:
                entry = catalog.marks.rows[row, NUMBER] % len(self._machine.design.hypotheses)
                self.counts[self._machine.design.hypotheses[entry].name, assumption] -= 1
                self._found.remove((row, assumption))

    def _observe(self, seen: Seen) -> None:
        if self._numbering is not self._machine.catalog.numbering:
            self._numbering = self._machine.catalog.numbering
            self._found = set[tuple[int, str]]()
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
            elif test.no_difference is not None:
                self._examine_arms(entry, seen, here[seen.fates[here] == _USED])
            elif entry in self._machine.plan.checkers:
                sizes = seen.looks[here, N].astype(np.int64)
                due = here[(sizes >= _FEWEST_VALUES) & (sizes % EXAMINE_EVERY == 0)]
                self._examine_values(entry, np.unique(seen.rows[due]))

    def _examine_times(self, seen: Seen) -> None:
        for entry, row, assumption, detail in self._order.faults(self._machine.design, seen):
            self._report(entry, row, assumption, detail)

    def _examine_values(self, entry: int, rows: Codes) -> None:
        catalog, hypothesis = self._machine.catalog, self._machine.design.hypotheses[entry]
        checker, table = self._machine.plan.checkers[entry], catalog.checks[entry].rows
        slots = catalog.marks.rows[rows, SLOT]
        rows, slots = rows[slots < len(table)], slots[slots < len(table)]
        broken = checker.broken(table[slots])
        for i in np.flatnonzero(broken).tolist():
            for name in named(broken[i]):
                if (rows[i], name) not in self._found:
                    measure = (
                        checker.excess_variance if name == "variance" else checker.autocorrelation
                    )
                    self._report(
                        entry, rows[i], name, advice(name, hypothesis, measure(table[slots[i]]))
                    )

    def _examine_arms(self, entry: int, seen: Seen, here: Ints) -> None:
        plan, looks = self._machine.plan, seen.looks
        hypothesis, test = plan.design.hypotheses[entry], plan.tests[entry]
        broken = looks[here, plan.broken_column].astype(np.int64)
        is_early = (looks[here, N] < _LONG_EMPTY) & (seen.kinds[here] != LAST_CHECKPOINT)
        broken[is_early] &= ~(EMPTY_CONTROL | EMPTY_TREATMENT)
        for code in np.unique(
            (seen.rows[here].astype(np.int64) << 32 | broken)[broken > 0]
        ).tolist():
            for name in named(code & 0xFFFFFFFF):
                self._report(entry, code >> 32, name, advice(name, hypothesis))
        if hypothesis.share is not None or hypothesis.trials not in (None, 1):
            return
        here = here[seen.kinds[here] > BETWEEN][::-1]
        for at in here[np.unique(seen.rows[here], return_index=True)[1]].tolist():
            sizes = test.behind(looks[at]).arm_sizes(looks[at])
            if sizes and _is_nearly_but_not_even(*sizes):
                self._report(
                    entry,
                    seen.rows[at],
                    "sample ratio",
                    f"its arms have {sizes[0]:,} and {sizes[1]:,} records, which do not fit an "
                    "even split. If that was the plan, records of one are being lost, and no "
                    'result holds. Set "share" to the planned share of treatment.',
                )

    def _examine_baselines(self, entry: int, test: ChangeTest, rows: Codes, looks: Floats) -> None:
        catalog, sizes = self._machine.catalog, looks[:, N]
        due = (sizes > 0) & (sizes % EXAMINE_EVERY == 0)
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
        cohort, alarms = cohorts_of(self._machine).get(entry), looks[:, EPISODE]
        if cohort:  # A group may count on from others' alarms too, but is not asked.
            alarms = (alarms - cohort.episodes_before(rows)) * (catalog.marks.rows[rows, TIER] < 0)
        allowed = 5 + 10 * looks[:, N] / looks[:, NEEDED]
        for i in np.flatnonzero(alarms >= np.maximum(allowed, looks[:, N] / 500)).tolist():
            self._report(
                entry,
                rows[i],
                "rare changes",
                f"it has raised {alarms[i]:.0f} alarms in {looks[i, N]:,.0f} "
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
        place = catalog.instance_labels[instance], name, catalog.stream_labels[row]
        finding = self.examples[name, assumption] = Finding(design.name, *place, assumption, detail)
        self.counts[name, assumption] += 1
        self._on_finding(finding, self.counts[name, assumption])


def _is_nearly_but_not_even(control: int, treatment: int) -> bool:
    total = control + treatment
    is_near = min(control, treatment) >= _NEARLY_EVEN * total
    return is_near and split.misfits((treatment - control) / 2, total / 4)
