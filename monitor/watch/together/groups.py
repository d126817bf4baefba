"""Gathers each step's members, and has their groups looked at when it ends.

Members' decisions wait for that too, so that a group's alarm comes first and they can join it.
"""

import math

import msgspec
import numpy as np

from monitor.compiled import Bools, Codes, Floats, Ints
from monitor.family.decision import Decision
from monitor.family.looks import CHECKPOINT
from monitor.family.observations import NO_TIME, Seen, to_datetime
from monitor.family.tables import INSTANCE, SAMPLE_SIZE
from monitor.procedures.inheritance import inherited
from monitor.stats.base import WEIGHT, N
from monitor.watch import clock
from monitor.watch.arrivals import Arrivals
from monitor.watch.looks import EXPECTED, OBSERVED, OPEN, PHASE, PRIMING
from monitor.watch.records import Record
from monitor.watch.together import heirs
from monitor.watch.together.detectors import Detectors
from monitor.watch.together.front import NEVER
from monitor.watch.together.incidents import Incidents, Step
from monitor.watch.together.incidents import Stored as StoredIncidents
from monitor.watch.together.kin import Kin
from monitor.watch.together.pooling import TAKEN

_STEPS_BETWEEN_MODELS = 8


class Waiting(msgspec.Struct):
    """An instance's steps that are under way."""

    ended: int = NEVER
    taken: dict[int, list[bytes]] = {}
    decisions: list[tuple[int, int, Decision]] = []
    """Each after its step and its row."""
    furthest: int = NEVER
    """No step among those is later."""


class Stored(msgspec.Struct):
    waiting: dict[int, Waiting] = {}
    incidents: StoredIncidents = msgspec.field(default_factory=StoredIncidents)


class Groups:
    def __init__(self, kin: Kin, level: float, stored: Stored) -> None:
        self._kin, self._roster, self.stored = kin, kin.roster, stored
        self.detectors = Detectors(kin, level)
        self.seen: list[Seen] = []
        """For the machine's observers."""

    def _waiting(self, owner: int) -> Waiting:
        return self.stored.waiting.setdefault(owner, Waiting())

    def _incidents(self) -> Incidents:
        return Incidents(self._kin, self.stored.incidents)

    def last_step(self, owner: int) -> int:
        return self._waiting(owner).ended

    def reopen(self, owner: int, step: int) -> None:
        self._waiting(owner).ended = step - 1

    def inherited(self, rows: Codes) -> Floats | None:
        if not self._kin.tiers:
            return None
        return np.asarray(self._kin.records()["inherited"][self._roster.slots(rows)])

    def take(self, owner: int, arrivals: Arrivals, looks: Floats, steps: Ints) -> None:
        if not self._kin.tiers:
            return
        waiting, taken = self._waiting(owner), np.empty(len(steps), TAKEN)
        for name, column in (("observed", OBSERVED), ("expected", EXPECTED), ("phase", PHASE)):
            taken[name] = looks[:, column]
        taken["n"], taken["weight"] = looks[:, N], arrivals.values[:, WEIGHT]
        taken["row"], taken["time"], taken["known"] = arrivals.rows, arrivals.times, arrivals.known
        counts = (steps > waiting.ended) & self._kin.records()["placed"][
            self._roster.slots(arrivals.rows)
        ]
        counts &= np.isfinite(taken["observed"] - taken["expected"])
        for step in np.unique(steps[counts]).tolist():
            waiting.taken.setdefault(step, []).append(taken[counts & (steps == step)].tobytes())

    def hold(self, row: int, step: int, decision: Decision) -> Decision | None:
        """Gives it back if it need not wait."""
        if not self._kin.tiers:
            return self.with_incident(row, decision)
        waiting = self._waiting(int(self._roster.marks.rows[row, INSTANCE]))
        if step < waiting.furthest:  # A stream's decisions stay in order.
            step = max([step, *(at for at, held, _ in waiting.decisions if held == row)])
        if step <= waiting.ended:
            return self.with_incident(row, decision)
        waiting.furthest = max(waiting.furthest, step) if waiting.decisions else step
        waiting.decisions.append((step, row, decision))
        return None

    def with_incident(self, row: int, decision: Decision) -> Decision:
        return self._incidents().join(row, decision)

    def release(self, owner: int, until: float = math.inf, time: int = NO_TIME) -> list[Decision]:
        if not (waiting := self._waiting(owner)).decisions:
            return []
        due = [each for each in waiting.decisions if each[0] <= until]
        waiting.decisions = [each for each in waiting.decisions if each[0] > until]
        incidents, now = self._incidents(), to_datetime(time)
        made = [incidents.join(row, decision) for _, row, decision in due]
        return [
            msgspec.structs.replace(each, noticed=max(filter(None, (each.noticed, now))))
            for each in made
        ]

    def release_all(self) -> list[Decision]:
        return [each for owner in self.stored.waiting for each in self.release(owner)]

    def note_closed(self, owner: int, row: int, is_dismissed: bool) -> None:
        """The group spends its level again, so its members must not. A dismissed change will be
        adopted without a word."""
        kin, slot = self._kin.records(), self._roster.slot(row)
        kin["inherited"][self._roster.slots(self._kin.members(owner))] = 0
        kin["is_implied"][slot] = False
        kin["has_adopted"][slot] |= is_dismissed

    def drop_beyond(self, owner: int, step: int) -> list[Decision]:
        """Such steps were made of wrong dates, and may never end."""
        waiting = self._waiting(owner)
        waiting.taken = {at: parts for at, parts in waiting.taken.items() if at <= step}
        return self.release(owner) if any(at > step for at, *_ in waiting.decisions) else []

    def forget(self, owner: int, rows: Codes) -> list[Decision]:
        """These are about to end. Gives what must be published before that."""
        waiting = self._waiting(owner)
        for step, parts in waiting.taken.items():
            taken = np.frombuffer(b"".join(parts), TAKEN)
            waiting.taken[step] = [taken[~np.isin(taken["row"], rows)].tobytes()]
        return self.release(owner) if any(each[1] in rows for each in waiting.decisions) else []

    def end_oldest_step(self, owner: int, priming: bool) -> list[Decision]:
        oldest = min(self._waiting(owner).taken, default=None)
        return self.end_steps(owner, oldest, NO_TIME, priming) if oldest else []

    def end_all_steps(self, owner: int, priming: bool) -> list[Decision]:
        waiting = self._waiting(owner)
        latest = max(waiting.taken, default=waiting.ended)
        return self.end_steps(owner, latest, NO_TIME, priming) + self.release(owner)

    def end_steps(self, owner: int, last: int, time: int, priming: bool) -> list[Decision]:
        waiting, made = self._waiting(owner), []
        for step in sorted(at for at in waiting.taken if at <= last):
            taken = np.frombuffer(b"".join(waiting.taken.pop(step)), TAKEN)
            known = max(time, int(taken["known"].max(initial=NO_TIME)))
            if len(taken):
                made += self._look(
                    Step(owner, step, int(taken["time"].min()), known, priming), taken
                )
                waiting.ended = max(waiting.ended, step)
            made += self.release(owner, step, known)
        return made + self.release(owner, last, time)

    def _look(self, step: Step, taken: Record) -> list[Decision]:
        roster, kin = self._roster, self._kin.records()
        kin["alarmed_at"][roster.slots(taken["row"][taken["phase"] == OPEN])] = step.number
        # On a holiday, its members' forecasts follow their values.
        is_holiday = self._kin.test.timeline.ticks_at(np.array([step.time]))[0, clock.HOLIDAY]
        taken, last = taken[:0] if is_holiday else taken, self.last_step(step.owner)
        rows, looks, levels = self.detectors.test(step, taken)
        is_due = step.number // _STEPS_BETWEEN_MODELS != last // _STEPS_BETWEEN_MODELS
        if is_due and self._kin.test.learner:
            heirs.find_models(self._kin, taken)
        raised = {
            row: decision
            for at, row, decision in self._waiting(step.owner).decisions
            if at == step.number and decision.decision == "reject"
        }
        incidents, is_testing = self._incidents(), looks[:, PHASE] == OPEN
        made, restarted = incidents.review(step, rows, looks, raised)
        self.detectors.forget(restarted)
        self._pass_on(step.owner, rows, levels, is_testing & incidents.are_open(rows))
        self._show(rows, step)
        return made

    def _pass_on(self, owner: int, rows: Codes, levels: Floats, is_open: Bools) -> None:
        """An implied alarm passes nothing on, since its group is still spending."""
        kin = self._kin.records()
        if not (is_open.any() or owner in self.stored.incidents.passing_on):
            return
        slots = self._roster.slots(self._kin.members(owner))
        groups, groups_of = np.unique(kin["groups"][slots][:, self._kin.tiers], return_inverse=True)
        at, idle, opened = np.searchsorted(groups, rows), np.zeros(len(groups)), groups < 0
        idle[at], opened[at] = levels, is_open
        kin["inherited"][slots] = inherited(idle, opened, groups_of.reshape(len(slots), -1))
        others = {*self.stored.incidents.passing_on} - {owner}
        self.stored.incidents.passing_on = sorted({*others, *[owner] * bool(is_open.any())})

    def _show(self, rows: Codes, step: Step) -> None:
        if not (count := len(rows)):
            return
        looks = self._roster.evidence.rows[rows, :SAMPLE_SIZE]
        entries, kinds = (
            np.full(count, self._kin.entry, np.int32),
            np.full(count, CHECKPOINT, np.int8),
        )
        values, times = np.zeros((count, PRIMING + 1)), np.full(count, step.time)
        values[:, PRIMING] = step.priming
        fates = np.zeros(count, np.int8)
        self.seen.append(Seen(entries, rows.astype(np.int32), values, times, looks, kinds, fates))
