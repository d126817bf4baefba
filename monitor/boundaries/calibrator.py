"""Where calibrated tables are kept, so that like streams share one calculation."""

from collections.abc import Callable
from hashlib import sha256

from monitor.compiled import Floats

Progress = Callable[[float], None]
"""Told the fraction of a calibration that is done."""

# Raise this whenever a change alters a table, so that cached ones are not reused.
_METHOD_VERSION = 1


class Calibrator:
    """Keeps tables in memory. A subclass can add a disk cache and a progress display."""

    def __init__(self) -> None:
        self._tables: dict[str, Floats] = {}

    def table(self, label: str, sizes: Floats, compute: Callable[[Progress], Floats]) -> Floats:
        """The table that `compute` gives. `label` and `sizes` must determine it wholly."""
        key = sha256(f"{_METHOD_VERSION} {label}".encode() + sizes.tobytes()).hexdigest()
        if key not in self._tables:
            self._tables[key] = self._obtain(key, label, compute)
        return self._tables[key]

    def _obtain(self, key: str, label: str, compute: Callable[[Progress], Floats]) -> Floats:
        return compute(lambda _: None)
