"""What putting a file in time order costs `monitor replay`, in processor time and in memory."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.speed.measuring import ROUNDS, Figure, ratio
from tools.deployment import MONITOR

ROWS, STREAMS = 4_000_000, 1_000
FAMILY = f"""
[[family]]
name = "bench"
procedure = "watch"
budget = "1 per year"
topic = "records"
test = "t"
by = "id"
max_streams = {STREAMS}
time = "time"
step = "1m"
"""
ORDERS = {
    "sorted": np.arange,
    "newest first": lambda rows: np.arange(rows)[::-1],
    "by stream": lambda rows: np.arange(rows).reshape(-1, STREAMS).T.ravel(),
    "shuffled": np.random.default_rng(1).permutation,
}
WITH_NO_SORT = [
    sys.executable,
    "-c",
    "from monitor import cli; from monitor.service.ordering import replay as ordered;"
    "del ordered.OrderedReplay._turns, ordered.OrderedReplay._extract; cli.main()",
]
# A child's peak starts at its parent's size, so a small process does the launching.
LAUNCHER = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
)


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def write_rows(directory: Path, rows: int, order: str) -> None:
    values = np.random.default_rng(0).normal(size=rows)
    with (directory / "rows.csv").open("w") as file:
        file.write("time,id,value\n")
        for part in np.array_split(ORDERS[order](rows), 100):
            file.writelines(
                f"{1_700_000_040 + row // STREAMS * 60},s{row % STREAMS},{value:.4f}\n"
                for row, value in zip(part.tolist(), values[part].tolist(), strict=True)
            )


def replay(directory: Path, program: list[str] = MONITOR) -> Cost:
    command = [sys.executable, "-c", LAUNCHER, *program, "replay", "bench.toml", "rows.csv"]
    alone = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=directory, env=alone, capture_output=True, check=True)
    return Cost(*map(float, done.stdout.split()))


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        (directory / "bench.toml").write_text(FAMILY)
        for order in ORDERS:
            write_rows(directory, ROWS // 10, order)
            replay(directory)  # Warms the caches.
            small = replay(directory)
            write_rows(directory, ROWS, order)
            large = replay(directory)
            yield Figure(
                f"replay's memory, {order}, times a tenth's",
                large.mebibytes / small.mebibytes,
                most=1.1,
                detail=f"{large.mebibytes:.0f} MiB; {ROWS / large.seconds:,.0f} rows/s",
            )
            if order == "sorted":
                ours, theirs = [], []
                for _ in range(ROUNDS):
                    ours.append(ROWS / replay(directory).seconds)
                    theirs.append(ROWS / replay(directory, WITH_NO_SORT).seconds)
                yield from ratio(
                    "replay of a sorted file, times one with no sort", ours, theirs, 0.9
                )
