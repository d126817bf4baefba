"""The paper's sample-size set: the values of n at which a stream is tested."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from monitor.compiled import Floats, lean_kernel
from monitor.errors import ConfigError

_LARGEST = 10**15  # Sample sizes are held in doubles.


@dataclass(frozen=True)
class Every:
    """A checkpoint at each multiple of `every`, and a last one at `until` if that is given."""

    every: int = 1
    until: int | None = None


class Checkpoints:
    def __init__(self, given: Every | Sequence[int]) -> None:
        self._given = given
        if isinstance(given, Every):
            _check_sizes([given.every] if given.until is None else [given.every, given.until])
            if given.until is not None and given.until < given.every:
                raise ConfigError(
                    f"checkpoints end at {given.until}, before the first one at {given.every}. "
                    'Raise "until" or lower "every".'
                )
            self.last = given.until
            self.count = None if given.until is None else -(-given.until // given.every)
            return
        if not len(given):
            raise ConfigError("checkpoints is empty. List sample sizes, such as [10, 20, 30].")
        _check_sizes(given)
        for earlier, later in pairwise(given):
            if later <= earlier:
                raise ConfigError(
                    f"checkpoints must increase, but {later} follows {earlier}. "
                    "List total sample sizes, not group sizes."
                )
        self.last, self.count = given[-1], len(given)

    @property
    def first(self) -> int:
        return self._given.every if isinstance(self._given, Every) else self._given[0]

    @cached_property
    def sizes(self) -> Floats:
        """Every checkpoint. There must be a last one."""
        if not isinstance(self._given, Every):
            return np.array(self._given, dtype=np.float64)
        assert self.last is not None
        return np.append(np.arange(self.first, self.last, self.first, dtype=np.float64), self.last)

    @cached_property
    def packed(self) -> Floats:
        """The form that `is_checkpoint` reads: the step (zero for a list), then the sizes."""
        if isinstance(self._given, Every):
            return np.array([self.first, self.last or np.inf], dtype=np.float64)
        return np.append(0.0, self.sizes)

    def __str__(self) -> str:
        if not isinstance(self._given, Every):
            return "at n = " + ", ".join(map(str, self._given))
        step = "observation" if self.first == 1 else f"{self.first:,} observations"
        end = "without end" if self.last is None else f"up to n = {self.last:,}"
        return f"every {step}, {end}"


@lean_kernel
def is_checkpoint(n: float, packed: Floats) -> bool:
    if n <= 0 or n >= packed[-1]:
        return bool(n == packed[-1])
    if packed[0]:
        return bool(packed[0] == 1 or int(n) % int(packed[0]) == 0)
    return bool(packed[np.searchsorted(packed, n)] == n)


def _check_sizes(sizes: Sequence[int]) -> None:
    for size in sizes:
        if not (1 <= size <= _LARGEST and size == int(size)):
            raise ConfigError(f"checkpoints must be whole numbers from 1 to 10^15, not {size}.")
