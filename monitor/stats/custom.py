"""A user's own statistic, in plain Python."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import ClassVar, get_args

import numpy as np

from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.compiled import Bools, Codes, Floats
from monitor.errors import ConfigError, MonitorError
from monitor.stats.base import (
    DETAIL,
    ESTIMATE,
    STATISTIC,
    VALUE,
    Conditions,
    Definition,
    Guarantee,
    N,
    SequentialTest,
    columns,
)
from monitor.stats.parameters import Parameters

State = Sequence[float]


class Statistic(ABC):
    """Subclass this to define a test. Its constructor gets the hypothesis's `options` as keywords.

    One object serves many streams, so all that a stream remembers must be in its state. The methods
    must be pure functions, since a restart replays them and has to reach the same decisions.
    """

    initial: ClassVar[State]
    """A new stream's state: a fixed number of floats."""
    guarantee: ClassVar[Guarantee] = "approximate"
    assumptions: ClassVar[str] = "whatever its author assumed"
    null: float = 0.0
    """For `monitor simulate`: the value of `truth` at which the hypothesis is true."""

    @abstractmethod
    def update(self, state: State, value: float) -> State:
        """The state after one more observation."""

    @abstractmethod
    def p_value(self, state: State, n: int) -> float:
        """Under the null, P(this is at most a at any checkpoint) must be at most a, for every a."""

    def statistic(self, state: State, n: int) -> float | None:
        return None

    def estimate(self, state: State, n: int) -> float | None:
        return None

    def admits(self, value: float) -> bool:
        """A value that is not admitted is refused as out of range."""
        return True

    def draw(self, normal: float, truth: float) -> float:
        """For `monitor simulate`: turn a standard normal draw into an observation."""
        return truth + normal


class _Custom(SequentialTest):
    method = "its own code"
    statistic_name = "p-value"
    domain = "only what its `admits` allows"

    def __init__(
        self,
        kind: type[Statistic],
        parameters: Parameters,
        checkpoints: Checkpoints,
        calibrator: Calibrator,
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        try:
            self._own = kind(**(parameters.options or {}))
            self._initial = tuple(map(float, self._own.initial))
        except Exception as error:
            raise ConfigError(f'test "{parameters.test}" cannot be set up: {error!r}.') from None
        if kind.guarantee not in get_args(Guarantee):
            raise ConfigError(f"its guarantee must be one of {get_args(Guarantee)}.")
        self.guarantee, self.assumptions, self.null = (
            kind.guarantee,
            kind.assumptions,
            self._own.null,
        )
        self.detail_size = len(self._initial)
        self.state_size = 1 + self.detail_size

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        with self._blamed():
            for look, slot, value in zip(looks, slots, values[:, VALUE].tolist(), strict=True):
                count, *before = state[slot].tolist()
                n, after = (
                    int(count) + 1,
                    self._own.update(tuple(before) if count else self._initial, value),
                )
                if len(after) != self.detail_size:
                    raise ValueError("update must give as many numbers as `initial` has")
                state[slot] = n, *after
                look[N], look[DETAIL : DETAIL + self.detail_size] = n, after
                # NumPy stores None as NaN.
                look[STATISTIC] = self._own.statistic(after, n)
                look[ESTIMATE] = self._own.estimate(after, n)

    def p_values(self, looks: Floats) -> Floats:
        with self._blamed():
            states = map(tuple, looks[:, DETAIL : DETAIL + self.detail_size].tolist())
            sizes = map(int, looks[:, N])
            p = np.array(list(map(self._own.p_value, states, sizes)), dtype=np.float64)
            if not (p >= 0).all():
                raise ValueError("p_value must give a number, at least 0")
        return np.minimum(p, 1.0)

    def admits(self, values: Floats) -> Bools:
        with self._blamed():
            given = values[:, VALUE].tolist()
            return np.array([math.isfinite(x) and self._own.admits(x) for x in given], np.bool_)

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        with self._blamed():
            return columns(np.array([self._own.draw(z, truth) for z in normals.ravel().tolist()]))

    def threshold(self, level: float) -> str:
        return f"its p-value <= {level:.4g} at any checkpoint"

    def hypothesis(self) -> str:
        return "against its own null"

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise MonitorError(
                f'test "{self.parameters.test}" failed: {error!r}. Mend its code and start again.'
            ) from error


def define(name: str, found: object) -> Definition:
    if not (isinstance(found, type) and issubclass(found, Statistic)):
        raise ConfigError(f'test "{name}" must be a subclass of monitor.Statistic.')
    return Definition(name, frozenset({"options"}), partial(_Custom, found))
