"""Where simulated paths come from: stated effects, or reorderings of the user's own data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from monitor.compiled import Codes, Floats, Ints
from monitor.family.observations import NO_TIME, Keys, Observations
from monitor.family.plan import Plan
from monitor.stats.base import Conditions


class Group(NamedTuple):
    """Hypotheses that are reported together, since they have the same entry and the same truth."""

    entry: int
    streams: tuple[str | None, ...]
    truth: float | None
    is_null: bool | None
    """None where the data is real, so that the truth is unknown."""


class Scenario(Protocol):
    def groups(self, plan: Plan) -> list[Group]: ...

    def path_length(self, plan: Plan) -> int:
        """Observations in one path."""

    def paths(self, plan: Plan, count: int, random: np.random.Generator) -> Observations:
        """One instance for each path."""


@dataclass(frozen=True, kw_only=True)
class Stated:
    length: int
    effects: Mapping[int, float] = field(default_factory=dict)
    """The true value of the tested parameter, by entry. The others sit at their nulls."""
    affected: int = 1
    """How many of an entry's streams have its effect."""
    correlation: float = 0.0
    conditions: Conditions = field(default_factory=Conditions)

    def groups(self, plan: Plan) -> list[Group]:
        groups = []
        for entry, hypothesis in enumerate(plan.design.hypotheses):
            if (test := plan.tests.get(entry)) is None:
                groups.append(Group(entry, (None,), None, self._holds(plan, entry)))
                continue
            streams = tuple(map(str, range(hypothesis.max_streams or 0))) or (None,)
            cut = self.affected if entry in self.effects else 0
            parts = (streams[:cut], self.effects.get(entry, test.null)), (streams[cut:], test.null)
            groups += [Group(entry, of, truth, test.holds_at(truth)) for of, truth in parts if of]
        return groups

    def _holds(self, plan: Plan, entry: int) -> bool:
        """Whether any of the entry's hypotheses is true."""
        if test := plan.tests.get(entry):
            unaffected = plan.procedure.sizes[entry] > self.affected
            return unaffected or test.holds_at(self.effects.get(entry, test.null))
        if premises := plan.procedure.implied_by.get(entry):
            return any(self._holds(plan, premise) for premise in premises)
        return all(self._holds(plan, member) for member in plan.basis(entry))

    def path_length(self, plan: Plan) -> int:
        return self.length * plan.procedure.k

    def paths(self, plan: Plan, count: int, random: np.random.Generator) -> Observations:
        k = plan.procedure.k
        normals = self._correlated(random.standard_normal((count, k, self.length)))
        values = np.zeros((count, k, self.length, plan.value_width))
        entries, streams, start = np.empty(k, np.int32), np.empty(k, np.int32), 0
        for entry, labels, truth, _ in self.groups(plan):
            if truth is None:
                continue
            here = slice(start, start := start + len(labels))
            series = normals[:, here].reshape(-1, self.length)
            drawn = plan.tests[entry].draw(series, truth, self.conditions)[:, : plan.value_width]
            values[:, here, :, : drawn.shape[1]] = drawn.reshape(
                count, len(labels), self.length, -1
            )
            entries[here], streams[here] = entry, [int(label or 0) for label in labels]
        steps = count * self.length
        return Observations(
            entry=np.tile(entries, steps),
            values=values.transpose(0, 2, 1, 3).reshape(steps * k, -1).copy(),
            record=np.repeat(np.arange(steps), k),
            time=np.broadcast_to(NO_TIME, steps * k),
            stream=Keys(np.tile(streams, steps), [str(s) for s in range(streams.max() + 1)]),
            instance=_instances(count, self.length * k),
        )

    def _correlated(self, normals: Floats) -> Floats:
        if not self.correlation:
            return normals
        mean, k = normals.mean(axis=1, keepdims=True), normals.shape[1]
        apart, together = 1 - self.correlation, max(0, 1 + (k - 1) * self.correlation)
        return np.asarray(np.sqrt(apart) * (normals - mean) + np.sqrt(together) * mean)


@dataclass(frozen=True)
class Reordered:
    data: Observations

    def groups(self, plan: Plan) -> list[Group]:
        groups = []
        for entry, hypothesis in enumerate(plan.design.hypotheses):
            labels: list[str | None] = [None]
            if hypothesis.max_streams and self.data.stream:
                labels = [*sorted(set(self.data.stream.take(self._of(entry)).labels))]
            groups += [Group(entry, (label,), None, None) for label in labels]
        return groups

    def _of(self, entry: int) -> Ints:
        return np.flatnonzero(self.data.entry == entry)

    @property
    def longest_stream(self) -> int:
        codes = self.data.stream.codes if self.data.stream else 0
        return int(
            np.unique(self.data.entry.astype(np.int64) << 32 | codes, return_counts=True)[1].max()
        )

    def path_length(self, plan: Plan) -> int:
        return len(self.data)

    def paths(self, plan: Plan, count: int, random: np.random.Generator) -> Observations:
        """A record's observations move together, which keeps the dependence between streams."""
        _, record = np.unique(self.data.record, return_inverse=True)
        places = random.random((count, record.max() + 1))[:, record]
        shuffled = self.data.take(np.argsort(places, axis=1, kind="stable").ravel())
        return replace(shuffled, instance=_instances(count, len(self.data)))


def _instances(count: int, length: int) -> Keys:
    codes: Codes = np.repeat(np.arange(count, dtype=np.int32), length)
    return Keys(codes, [str(path) for path in range(count)])
