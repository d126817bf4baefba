"""Open alarms as they stand now: how large, since when, and how severe."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from msgspec import structs

from monitor.explain.account import amount
from monitor.explain.wording import counted, duration, moment, number
from monitor.family.decision import Decision
from monitor.family.design import Hypothesis
from monitor.family.observations import NO_TIME, to_microseconds
from monitor.family.recorder import finite
from monitor.family.tables import NONE, REJECTED, STATUS
from monitor.history.band import score
from monitor.history.casebook import Mark
from monitor.stats.base import ESTIMATE, N
from monitor.watch.looks import CHANGE, CHANGES, EPISODE, EXPECTED, SPREAD
from monitor.web.holding import Holding
from monitor.web.register import Case
from monitor.web.sources import Sources

SEVERITIES = ("high", "medium", "low")
_SDS, _EVIDENCE = (6.0, 3.0), (1_000.0, 10.0)
"""The least for high and for medium. Where the size is not known, the evidence stands for it."""
_WIDE = 5
_MOST_LOOKED_UP = 2_000
_MOST_PLACES, _MOSTLY = 3, 0.75


class Item(NamedTuple):
    case: Case
    mark: Mark
    now: Decision
    """Its alarm, with today's size and kind where this instance knows them."""
    sds: float | None = None
    lasted: float = 0.0
    """In seconds of event time."""
    observations: int = 0

    @property
    def severity(self) -> str:
        now, under = self.now, self.case.open_under
        if under >= _WIDE or now.change == "outage" or not now.is_watched:
            return "high"
        times = (now.statistic or 0) * (now.level or 0)
        size, least = (times, _EVIDENCE) if self.sds is None else (self.sds, _SDS)
        return "high" if size >= least[0] else "medium" if size >= least[1] or under else "low"

    @property
    def since(self) -> str:
        alarm = self.case.alarm
        if not alarm.is_watched:
            when = f"at {moment(alarm.time)}, " * bool(alarm.time)
            return f"Decided {when}after {counted(alarm.n, 'observation')}"
        start = moment(alarm.onset) or f"observation {alarm.onset_n:,}"
        length = duration(self.lasted) if self.lasted >= 1 else ""
        length = length or counted(self.observations, "observation") * (self.observations > 1)
        return f"Since {start}" + f" ({length})" * bool(length)

    def size(self, stated: Hypothesis) -> str:
        now = self.now
        if not now.is_watched or not now.estimate or now.change in ("noisier", "quieter", "stuck"):
            return ""
        gap = amount(abs(now.estimate), stated).replace("%", " points")
        text = f"{gap} {'above' if now.estimate > 0 else 'below'} expected"
        if now.baseline and now.baseline > 0 and abs(share := now.estimate / now.baseline) < 100:
            text += f" ({share:+.{0 if abs(share) >= 0.1 else 1}%})"
        return text + f", {number(self.sds, 2)} times its usual noise" * bool(self.sds)

    @property
    def where(self) -> str:
        """The few values of a label that hold most of the alarms under it, if there are such."""
        if self.case.open_under < _WIDE:
            return ""
        alarms = [each.alarm for each in self.case.under()[-_MOST_LOOKED_UP:] if each.is_open]
        labels = [each.labels for each in alarms if each.members is None]
        for field in (each for each in next(iter(labels), ()) if each not in self.now.labels):
            leading = Counter(each.get(field) for each in labels).most_common(_MOST_PLACES)
            named = {
                value: count for value, count in leading if count >= 0.1 * len(labels) and count > 1
            }
            if sum(named.values()) >= _MOSTLY * len(labels):
                return f", mostly in {field} {' and '.join(map(str, named))}"
        return ""

    def order(self) -> tuple[float, ...]:
        size = self.sds or 0.0
        return (
            SEVERITIES.index(self.severity),
            -self.case.open_under,
            -size,
            -self.case.opened.offset,
        )


def ranked(
    sources: Sources, cases: Iterable[Case], marks: Mapping[str, Mark], limit: int
) -> list[Item]:
    """The worst first. Of very many, only those that their records put first are looked up."""
    leading = heapq.nlargest(max(limit, _MOST_LOOKED_UP), cases, key=_by_its_record)
    leading, rest = leading[:_MOST_LOOKED_UP], leading[_MOST_LOOKED_UP:]
    by_family, items, blank = defaultdict[str, list[Case]](list), [], Mark()
    for case in leading:
        by_family[case.alarm.family].append(case)
    for family, theirs in by_family.items():
        with sources.inspect(family) as held:
            items += [item_of(case, marks.get(case.id, blank), held) for case in theirs]
    items.sort(key=Item.order)
    return items[:limit] + [Item(case, marks.get(case.id, blank), case.alarm) for case in rest]


def _by_its_record(case: Case) -> tuple[int, float]:
    return case.open_under, case.opened.decision.statistic or 0.0


def item_of(case: Case, mark: Mark, held: Holding | None) -> Item:
    alarm = case.alarm
    if case.ended and case.ended.decision.reason != "operator":
        end = case.ended.decision
        lasted = (end.time - alarm.onset).total_seconds() if end.time and alarm.onset else 0.0
        now = structs.replace(alarm, estimate=end.estimate, change=end.change)
        return Item(case, mark, now, None, lasted, end.n - (alarm.onset_n or 0) + 1)
    if held is None or not case.is_open:
        return Item(case, mark, alarm)
    catalog = held.machine.catalog
    row = catalog.row_named(alarm.hypothesis, alarm.stream, alarm.instance)
    if row == NONE or catalog.marks.rows[row, STATUS] != REJECTED:
        return Item(case, mark, alarm)
    look = catalog.evidence.rows[row].tolist()
    if catalog.rounds_before + look[EPISODE] != alarm.round:
        return Item(case, mark, alarm)
    expected, excess, sd = look[EXPECTED], look[ESTIMATE], look[SPREAD]
    now = structs.replace(alarm, change=CHANGES[int(look[CHANGE])])
    sds = None
    if alarm.estimate is not None and math.isfinite(excess + expected):
        now = structs.replace(now, estimate=excess, baseline=expected)
        is_count = catalog.plan.design.hypotheses[catalog.entry_of(row)].test == "poisson"
        if 0 < sd < math.inf and now.change not in ("noisier", "quieter", "stuck"):
            value, usual, noise = np.array([expected + excess, expected, sd])
            sds = finite(float(abs(score(value, usual, noise, is_count))))
    present, lasted = held.journal.casebook.spending.last_time, 0.0
    if alarm.onset and present != NO_TIME:
        lasted = (present - to_microseconds(alarm.onset)) / 1e6
    return Item(case, mark, now, sds, lasted, int(look[N]) - (alarm.onset_n or 0) + 1)
