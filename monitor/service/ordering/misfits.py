"""Finds the odd row in a file that is otherwise in order.

Its time is likely mistyped, and once it has been sorted nothing else could tell.
"""

import numpy as np

from monitor.compiled import Ints
from monitor.family.observations import NO_TIME

_MOST_NAMED = 3


class Misfits:
    def __init__(self) -> None:
        self._falls, self._found = 0, list[int]()
        self._times = np.full(2, NO_TIME)
        self._origins = np.zeros(2, dtype=np.int64)

    def note(self, times: Ints, origins: Ints) -> None:
        if self._falls <= _MOST_NAMED:
            known = slice(None) if times.min(initial=0) > NO_TIME else times != NO_TIME
            self._scan(
                np.append(self._times, times[known]), np.append(self._origins, origins[known])
            )

    def origins(self) -> list[int]:
        """Empty unless the file is in order but for these few."""
        ends_in_a_fall = self._times[-1] < self._times[-2]
        is_all = self._falls == len(self._found) <= _MOST_NAMED and not ends_in_a_fall
        return self._found if is_all else []

    def _scan(self, times: Ints, origins: Ints) -> None:
        """A fall is judged by a row on each side of it, so the last three rows are kept."""
        for at in np.flatnonzero(times[2:-1] < times[1:-2])[: _MOST_NAMED + 1].tolist():
            before, high, low, after = times[at : at + 4]
            self._falls += 1
            if (before <= low) != (high <= after):  # Neighbours that are swapped blame neither.
                self._found.append(int(origins[at + (1 if before <= low else 2)]))
        self._times, self._origins = times[-3:], origins[-3:]
