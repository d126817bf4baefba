"""Keeps calibrated tables on disk, and shows progress while a long one is computed."""

import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from monitor.boundaries.calibrator import Calibrator, Progress
from monitor.compiled import Floats

_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LINES = 5.0

Report = Callable[[str, float], None]
"""Told what is being calibrated, and the fraction that is done."""


class DiskCalibrator(Calibrator):
    """The cache only saves time: a file that is missing, damaged or unwritable is no error."""

    def __init__(self, directory: Path | None, report: Report | None = None) -> None:
        super().__init__()
        self._directory, self._report = directory, report

    def _obtain(self, key: str, label: str, compute: Callable[[Progress], Floats]) -> Floats:
        path = self._directory / f"{key}.npz" if self._directory else None
        if path:
            with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
                stored = np.load(io.BytesIO(path.read_bytes()), allow_pickle=False)
                return np.asarray(stored["table"])  # The zip format checks a CRC.
        with self._progress(label) as progress:
            table = compute(progress)
        if path:
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                partial = path.with_suffix(f".{os.getpid()}.npz")
                np.savez(partial, table=table)
                partial.replace(path)
        return table

    @contextmanager
    def _progress(self, label: str) -> Iterator[Progress]:
        due, report, pause = time.monotonic() + _QUIET_SECONDS, self._report, _SECONDS_BETWEEN_LINES
        with ExitStack() as display:

            def progress(done: float) -> None:
                nonlocal due, report, pause
                if time.monotonic() < due:
                    return
                if report is None and sys.stderr.isatty():
                    report, pause = display.enter_context(_bar()), 0.0
                (report or _print_line)(label, done)
                due = time.monotonic() + pause

            yield progress


def cache_directory() -> Path | None:
    if chosen := os.environ.get("MONITOR_CACHE_DIR"):
        return Path(chosen)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fwer-monitor"
    except RuntimeError:  # A service account may have no home.
        return None


@cache
def shared_calibrator() -> Calibrator:
    return DiskCalibrator(cache_directory())


def _print_line(label: str, done: float) -> None:
    print(f"Calibrating the {label}: {done:.0%}", file=sys.stderr)


@contextmanager
def _bar() -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda label, done: bar.update(
            task, description=f"Calibrating the {label}", completed=done
        )
