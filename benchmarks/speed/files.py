"""`monitor replay`."""

import csv
import os
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.speed.measuring import ROUNDS, Figure, peer, ratio, seconds_for
from monitor import Decision, Family
from tools.deployment import MONITOR, ROOT

ROWS, STREAMS = 4_000_000, 1_000
FIRST_SALMONELLA_WEEK = np.datetime64("2004-01-05")
FAMILY = f"""
[[family]]
name = "bench"
topic = "records"
test = "z"
sd = 1
by = "id"
max_streams = {STREAMS}
"""


def write_rows(directory: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    with (directory / "rows.csv").open("w") as file:
        file.write("time,id,value\n")
        for step in range(rows // STREAMS):
            values = enumerate(random.normal(size=STREAMS).tolist())
            file.writelines(f"{1_700_000_000 + step},s{i},{value:.4f}\n" for i, value in values)


def replay(directory: Path) -> tuple[float, float]:
    """Seconds from start to exit, and the peak memory in MiB."""
    (directory / "bench.toml").write_text(FAMILY)
    start, command = time.perf_counter(), [*MONITOR, "replay", "bench.toml", "rows.csv"]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, cwd=directory, stdout=quiet, stderr=quiet) as process:
        peak = 0.0
        while process.poll() is None:
            pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
            peak = max(peak, pages * os.sysconf("SC_PAGE_SIZE") / 2**20)
            time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - start, peak


def against_farrington(file: Path) -> Iterator[Figure]:
    if not (theirs := peer("farrington.R", file)):
        return
    with file.open() as lines:
        rows = list(csv.DictReader(lines))
    cases, states = [float(row["cases"]) for row in rows], [row["state"] for row in rows]
    # Each week has a row for every state.
    weeks = FIRST_SALMONELLA_WEEK + np.arange(len(rows)) // len(set(states)) * np.timedelta64(
        7, "D"
    )

    def watch() -> list[Decision]:
        family = Family.from_config(ROOT / "config" / "outbreaks.toml")
        return family.observe(cases, stream=states, time=weeks)

    first, last = theirs["outbreak"]
    flagged = {d.stream for d in watch() if d.decision == "reject" and first <= d.n <= last}
    shared = len(flagged.intersection(theirs["flagged"]))
    ours = median(seconds_for(watch) for _ in range(ROUNDS))
    detail = (
        f"{ours * 1000:.0f} ms against {theirs['seconds']:.1f} s; "
        f"{len(flagged)} and {len(theirs['flagged'])} states flagged, {shared} by both"
    )
    yield Figure(
        "Salmonella, times farringtonFlexible", theirs["seconds"] / ours, 100, detail=detail
    )


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        write_rows(directory, ROWS // 4)
        replay(directory)  # Warms the caches.
        _, smaller = replay(directory)
        write_rows(directory, ROWS)
        ours, theirs = [], []
        for _ in range(ROUNDS):
            seconds, larger = replay(directory)
            ours.append(ROWS / seconds)
            with (directory / "rows.csv").open(newline="") as file:
                theirs.append(ROWS / seconds_for(partial(deque, csv.DictReader(file), maxlen=0)))
        yield from ratio("replay, times DictReader", ours, theirs, 1)
        growth, detail = larger / smaller, f"{larger:.0f} MiB"
        yield Figure("replay's memory, times a quarter's", growth, most=1.1, detail=detail)
        yield from against_farrington(directory / "salmonella.csv")
