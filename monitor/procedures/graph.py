"""The graphical procedure of Bretz, Maurer, Brannath and Posch.

    rho(R, A, n) = {active H: p <= w_H(R) * alpha}

A rejected hypothesis passes its weight along its edges, and edges into it are rerouted.
"""

from dataclasses import dataclass, field

import numpy as np

from monitor.compiled import Floats
from monitor.procedures.base import Decided, Procedure

_MOST_REMEMBERED = 4096


@dataclass(frozen=True, kw_only=True)
class Graph(Procedure):
    weights: tuple[float, ...]
    transitions: tuple[tuple[float, ...], ...]
    _known: dict[frozenset[int], list[float]] = field(default_factory=dict, compare=False)

    def level(self, entry: int, rejected: Decided) -> float:
        if entry in self.implied_by:
            return self.alpha
        key = frozenset(rejected)
        if key not in self._known:
            if len(self._known) >= _MOST_REMEMBERED:
                self._known.clear()
            self._known[key] = self._weights_without(sorted(key)).tolist()
        return self._known[key][entry] * self.alpha

    def _weights_without(self, rejected: list[int]) -> Floats:
        w, g = np.array(self.weights), np.array(self.transitions)
        for j in rejected:
            w += w[j] * g[j]
            leaving = 1 - g[:, j] * g[j]
            rerouted = g + np.outer(g[:, j], g[j])
            g = np.divide(
                rerouted, leaving[:, None], out=np.zeros_like(g), where=leaving[:, None] > 1e-12
            )
            np.fill_diagonal(g, 0)
            w[j] = g[j] = g[:, j] = 0
            # Dividing by a tiny remainder magnifies rounding, which must not create weight.
            g /= np.maximum(1, g.sum(axis=1))[:, None]
        return np.asarray(np.minimum(w, 1))
