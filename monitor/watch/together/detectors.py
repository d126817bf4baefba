"""Runs a learned detector for each group, on the value that is pooled from its members."""

from dataclasses import replace

import numpy as np

from monitor.compiled import Codes, Floats
from monitor.family.design import Hypothesis
from monitor.family.tables import REJECTED, RETIRED, STATUS, TIER, Growing
from monitor.stats.base import ESTIMATE, VALUE, WEIGHT
from monitor.watch import clock
from monitor.watch.almanac import Almanac
from monitor.watch.archive import Archive
from monitor.watch.change_test import ChangeTest
from monitor.watch.laws import COUNT, LEVEL
from monitor.watch.learned.calibration import POOL
from monitor.watch.learned.learner import Learner
from monitor.watch.learned.lessons import Pupil
from monitor.watch.looks import EXPECTED, OBSERVED, OPEN, PHASE, PRIMING, SPREAD, TIME
from monitor.watch.records import Record, rows_as, width_of
from monitor.watch.together import pooling
from monitor.watch.together.blame import RATES
from monitor.watch.together.incidents import Step
from monitor.watch.together.kin import Kin
from monitor.watch.together.pooling import Pooled, Shares

_MORE_PATIENT = 1.25
"""A group adopts a change only after its members have had their turn."""
_FAR_OUT, _FIRST_STEPS = 25 * RATES**0.5, 8
"""Times a score's variance: five sds for one step, and room for some persistence in an average."""


class Detectors:
    def __init__(self, kin: Kin, level: float) -> None:
        """`level` is what each kind of group may spend in a step."""
        self._kin, self._level, self._learner = kin, level, _learner_for(kin.test)
        self.table = Growing(width_of(self._learner.layout), np.float64)
        self.pools = Growing(width_of(POOL), np.float64)
        self.archive = Archive()

    def _places(self, rows: Codes) -> Codes:
        places, slots = self._kin.records()["detector"], self._kin.roster.slots(rows)
        new = slots[places[slots] == 0]
        places[new] = 1 + self.table.append(len(new))
        return np.asarray(places[slots] - 1, np.int32)

    def forget(self, rows: Codes) -> None:
        places = self._kin.records()["detector"][self._kin.roster.slots(rows)]
        self.table.rows[places[places > 0] - 1] = 0

    def pupil(self, row: int) -> Pupil | None:
        place = self._kin.records()["detector"][self._kin.roster.slot(row)]
        return self._learner.pupil(self.table.rows, place - 1) if place else None

    def rehearse(self) -> None:
        """Have the loop compiled. Only for a scratch family, which it spoils."""
        for row in list(self._kin.roster.groups_of(0, self._kin.entry).values())[:1]:
            self._detect(0, np.array([row], np.int32), Pooled(*np.ones((7, 1))), np.ones(1), 0)

    def test(self, step: Step, taken: Record) -> tuple[Codes, Floats, Floats]:
        """The groups that have members in this step, their looks and their levels."""
        roster, kin = self._kin.roster, self._kin.records()
        slots = roster.slots(taken["row"])
        shares = pooling.shares_of(taken, kin, slots, self._kin.test.kind)
        members = np.flatnonzero(shares.counts)
        slots = slots[members]
        kin["excess"][slots] += RATES * (shares.excess[members, None] - kin["excess"][slots])
        kin["step"][slots] = step.number
        theirs = kin["groups"][slots][:, self._kin.tiers].ravel()
        watched = roster.marks.rows[theirs, STATUS] != RETIRED
        members, theirs = np.repeat(members, len(self._kin.tiers))[watched], theirs[watched]
        if not len(members):
            return theirs, np.zeros((0, roster.plan.look_width)), np.zeros(0)
        rows, first, which = np.unique(theirs, return_index=True, return_inverse=True)
        rows, which = rows[order := np.argsort(first)], np.argsort(order)[which]
        each = Shares(*(column[members] for column in shares))
        usual = kin["usual"][roster.slots(rows)]
        pooled = pooling.pool(taken[members], each, which, usual, self._kin.test.kind)
        tiers = roster.marks.rows[rows, TIER]
        levels = self._level / np.bincount(tiers)[tiers]
        looks = self._detect(step.owner, rows, pooled, levels, step.time)
        self._remember(rows, pooled, np.bincount(which, each.variance).astype(float), looks)
        return rows, looks, levels

    def _detect(self, owner: int, rows: Codes, pooled: Pooled, levels: Floats, time: int) -> Floats:
        count, pools = len(rows), self.pools
        values, ticks = np.zeros((count, PRIMING + 1)), np.zeros((count, clock.TICK_WIDTH))
        values[:, VALUE], values[:, WEIGHT], values[:, TIME] = pooled.value, pooled.weight, time
        ticks[:, clock.STEPS] = 1
        ticks[:, clock.THRESHOLD] = np.clip(1 / levels, clock.LOOSEST, clock.STRICTEST)
        looks, overtaken = np.zeros((2, count, self._kin.roster.plan.look_width))
        places = self._places(rows)
        pools.append(len(self._kin.roster.instances) - len(pools))
        footprints = self._learner.watch(
            self.table.rows,
            rows_as(POOL, pools.rows),
            np.full(count, owner, np.int32),
            places,
            values,
            ticks,
            looks,
            overtaken,
        )
        for each in footprints:
            row = int(rows[each["at"]])
            if each["mark"] or self._kin.roster.marks.rows[row, STATUS] == REJECTED:
                episode = self._kin.records()["episode"][self._kin.roster.slot(row)]
                self.archive.add(row, int(episode), each)
        if self._kin.test.kind != COUNT:
            looks[:, EXPECTED] = pooled.expected + looks[:, EXPECTED] * pooled.unit
            looks[:, OBSERVED] = pooled.observed
            looks[:, [ESTIMATE, SPREAD]] *= pooled.unit[:, None]
        return np.asarray(looks)

    def _remember(self, rows: Codes, pooled: Pooled, variances: Floats, looks: Floats) -> None:
        kin, slots, memory = (
            self._kin.records(),
            self._kin.roster.slots(rows),
            self._learner.settings.memory,
        )
        groups = kin[slots]
        groups["steps"] += 1
        groups["usual"] += (variances - groups["usual"]) / np.minimum(groups["steps"], memory)
        groups["divisor"] = pooled.divisor
        groups["excess"] += RATES * (pooled.score[:, None] - groups["excess"])
        # A change that raises no alarm must not be learned as noise either.
        is_near = (groups["excess"] ** 2 < groups["squares"][:, :1] * _FAR_OUT).all(axis=1)
        is_calm = (looks[:, PHASE] != OPEN) & (is_near | (groups["calm_steps"] < _FIRST_STEPS))
        groups["calm_steps"] += is_calm
        rate = is_calm / np.clip(groups["calm_steps"], 1, memory)
        groups["squares"] += rate[:, None] * (groups["excess"] ** 2 - groups["squares"])
        kin[slots] = groups


def _learner_for(test: ChangeTest) -> Learner:
    plain = Hypothesis("", direction=test.parameters.direction)
    members = (test.learner or Learner(plain, LEVEL, Almanac(plain), None)).settings
    given = replace(
        plain, memory=int(members.memory), adapt_after=int(_MORE_PATIENT * members.adapt_after)
    )
    return Learner(given, COUNT if test.kind == COUNT else LEVEL, Almanac(plain), None)
