"""A family to embed in your own program, with no daemon."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from monitor.boundaries.checkpoints import Every
from monitor.cache import shared_calibrator
from monitor.config.load import load
from monitor.config.schema import Service
from monitor.engine import snapshot
from monitor.engine.machines import machine_for
from monitor.engine.plans import plan_for
from monitor.engine.status import HypothesisStatus, status
from monitor.errors import ConfigError, InputError, located, unknown
from monitor.explain.account import Accounts
from monitor.explain.wording import counted
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.design import Closure, Design, Hypothesis, Pace, Renew
from monitor.family.observations import NO_TIME, Fate, to_datetime, to_microseconds
from monitor.family.plan import Plan
from monitor.family.structure import refuse_if_withdrawn
from monitor.history.explanation import Explanation
from monitor.history.rings import History
from monitor.history.trace import trace_of
from monitor.ingest.arrays import ArrayReader, Key, Time
from monitor.ingest.labelled import stream_names
from monitor.ingest.reports import with_reports
from monitor.ingest.tally import about_stray, overflows
from monitor.watch.machine import WatchMachine
from monitor.watch.rulings import Alarm, Ruling, rule

_MOST_STREAMS_CHARTED, _POINTS_UNASKED = 10_000, 200_000


class Family:
    """Hypotheses that share one bound, `alpha`, on the chance of any false alarm.

    >>> family = Family("latency", [Hypothesis("shift", test="z", sd=1, max_streams=2)])
    >>> family.observe(0.3, stream="eu")
    []
    >>> [(d.stream, d.decision, d.n) for d in family.observe([3.1, 2.7, 3.4], stream="us")]
    [('us', 'reject', 3)]

    The arguments are the configuration's family keys. Set `max_instances` for what `each` does.
    `charts` keeps observations for `explain` to plot. By default, up to 10,000 streams get them.
    A family is not safe to call from two threads at once.
    """

    def __init__(
        self,
        name: str,
        hypotheses: Sequence[Hypothesis],
        *,
        procedure: str = "step-down",
        alpha: float = 0.05,
        beta: float | None = None,
        checkpoints: Every | Sequence[int] = Every(),  # noqa: B008 (it is frozen)
        pace: Pace = "independent",
        order: Sequence[Sequence[str]] = (),
        exclusive: bool = False,
        closure: Closure = "marcus",
        renew: Renew = "never",
        period: int | None = None,
        budget: str | None = None,
        max_instances: int | None = None,
        charts: bool | None = None,
    ) -> None:
        design = Design(
            name=name,
            hypotheses=tuple(hypotheses),
            procedure=procedure,
            alpha=alpha,
            beta=beta,
            checkpoints=list(checkpoints) if isinstance(checkpoints, range) else checkpoints,
            pace=pace,
            order=order,
            exclusive=exclusive,
            closure=closure,
            renew=renew,
            period=period,
            budget=budget,
            max_instances=max_instances,
        )
        plan = _plan(design)
        with located(f'family "{name}"'):
            refuse_if_withdrawn(plan.design)
        self._start(machine_for(plan), charts)

    @classmethod
    def from_config(
        cls, path: str | PathLike[str], name: str | None = None, *, charts: bool | None = None
    ) -> Self:
        """Take a family's design from a file. `name` is needed only if it has several."""
        designs = {family.design.name: family.design for family in load(Path(path)).families}
        with located(str(path)):
            if name is None and len(designs) > 1:
                raise ConfigError(f"it has {len(designs)} families. Name the one you want.")
            if name is not None and name not in designs:
                raise ConfigError(unknown("family", name, designs))
            return cls._around(machine_for(_plan(designs[name or next(iter(designs))])), charts)

    @classmethod
    def restore(cls, state: bytes, *, charts: bool | None = None) -> Self:
        """Go on from a `snapshot`, exactly as the family that took it would have."""
        return cls._around(snapshot.restore(state, _plan), charts)

    def observe(
        self,
        values: ArrayLike | Mapping[str, ArrayLike],
        *,
        hypothesis: str | None = None,
        stream: Key | Mapping[str, Key] | None = None,
        instance: Key | None = None,
        time: Time | None = None,
        expected: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        arm: Key | None = None,
        priming: bool = False,
        reported: Time | None = None,
        share: ArrayLike | None = None,
        denominator: ArrayLike | None = None,
        covariate: ArrayLike | None = None,
    ) -> list[Decision]:
        """Take one value or an array of them, and give the decisions that follow.

        To feed several hypotheses from the same records, pass a mapping from their names to their
        values. Each other argument is one value for all, or an array of the same length.
        A `vector` hypothesis takes one vector, or an array with a row for each.
        `stream` may map each field of `by` to its values.
        Under `watch`, `priming` marks history, whose alarms are not announced, and `reported`
        is when each value became known.
        If anything is unusable this raises InputError, and none of the call's values is counted.
        """
        if priming and self._machine.design.procedure != "watch":
            raise InputError('`priming` needs procedure "watch".')
        if isinstance(stream, Mapping):
            named = values if isinstance(values, Mapping) else [hypothesis]
            stream = stream_names(self._machine.design, named, stream)
        numbers = {"expected": expected, "trials": trials, "denominator": denominator}
        numbers |= {"share": share, "covariate": covariate}
        observations = self._reader.read(values, hypothesis, stream, instance, time, arm, numbers)
        if shortage := self._machine.catalog.shortage(observations):
            raise InputError(shortage)
        observations = with_reports(self._machine.design, observations, reported)
        decisions, fates, strays = self._machine.feed(replace(observations, priming=priming))
        if self._machine.design.procedure == "watch" and (late := fates == Fate.LATE).any():
            for entry, count in enumerate(np.bincount(observations.entry[late]).tolist()):
                if count:
                    stated = self._machine.design.hypotheses[entry]
                    warnings.warn(_about_late(stated, count), stacklevel=2)
        # numpy is ten times slower to compare with an enum's member than with its number.
        if (homeless := np.flatnonzero(fates == int(Fate.TOO_MANY_STREAMS))).size:
            first = observations.take(homeless[:1])
            ((_, _, detail),) = overflows(self._machine.design, first, fates[homeless[:1]])
            warnings.warn(f"{len(homeless):,} values were left out. {detail}", stacklevel=2)
        if strays:
            more = f" So were {len(strays) - 1:,} more." * (len(strays) > 1)
            warnings.warn(about_stray(strays[0]) + more, stacklevel=2)
        return decisions

    def retire(
        self,
        hypothesis: str,
        *,
        stream: str | int | None = None,
        instance: str | int | None = None,
        time: datetime | None = None,
    ) -> list[Decision]:
        """Stop testing a hypothesis and accept it. One that is already decided is left as it is."""
        stream_key, instance_key = (None if k is None else str(k) for k in (stream, instance))
        moment = None if time is None else to_datetime(to_microseconds(time))
        return self._machine.retire(hypothesis, stream_key, instance_key, moment)

    def close(self, alarm: Decision, *, time: datetime | None = None) -> list[Decision]:
        """Resolve an alarm, and go on watching its stream. One that is over is left as it is."""
        return self._rule(alarm, "close", time)

    def mark(
        self, alarm: Decision, label: Literal["real", "false"], *, time: datetime | None = None
    ) -> list[Decision]:
        """Keep a real event out of the baseline, or close a false alarm and learn from it.

        A group's mark is also for the alarms that are open under it.
        """
        if label not in ("real", "false"):
            raise InputError(unknown("label", str(label), ("real", "false")))
        return self._rule(alarm, label, time)

    def _rule(self, alarm: Decision, ruling: Ruling, time: datetime | None) -> list[Decision]:
        self._check_own(alarm)
        if not isinstance(self._machine, WatchMachine) or alarm.decision == "accept":
            raise InputError('only an alarm under "watch" can be closed or marked.')
        moment = NO_TIME if time is None else to_microseconds(time)
        members = None if ruling == "close" else ()
        return rule(self._machine, Alarm.of(alarm), ruling, moment, members).decisions

    def explain(self, decision: Decision) -> Explanation:
        """One of its decisions in plain words, as alerts give it, with a `plot`."""
        self._check_own(decision)
        account = Accounts([self._machine.design]).of(decision)
        return Explanation(*account, decision, trace_of(self._machine, self._history, decision))

    def _check_own(self, decision: Decision) -> None:
        if decision.family != (name := self._machine.design.name):
            raise InputError(f'this decision is of family "{decision.family}", not "{name}".')

    def status(self) -> list[HypothesisStatus]:
        """Where each hypothesis stands. Finished instances are left out."""
        return status(self._machine, limit=None).hypotheses

    def snapshot(self) -> bytes:
        """The design and all the state, in a format that later releases will open."""
        return snapshot.snapshot(self._machine)

    @classmethod
    def _around(cls, machine: BaseMachine, charts: bool | None = None) -> Self:
        family = cls.__new__(cls)
        family._start(machine, charts)
        return family

    def _start(self, machine: BaseMachine, charts: bool | None) -> None:
        self._machine, self._reader = machine, ArrayReader(machine.plan)
        points = Service.max_history_points if charts else 0
        streams = sum(each.max_streams or 1 for each in machine.design.hypotheses)
        if charts is None and streams <= _MOST_STREAMS_CHARTED:
            points = _POINTS_UNASKED
        self._history = History(machine, points)


def _about_late(hypothesis: Hypothesis, count: int) -> str:
    if hypothesis.bucket:
        return f"{count} values came after their buckets had closed."
    return (
        f'"{hypothesis.name}" left out {counted(count, "value")}, from before the first step of '
        "its stream. Give each stream its oldest values first."
    )


def _plan(design: Design) -> Plan:
    return plan_for(design, shared_calibrator())
