"""The README's first two commands, with nothing compiled and then again."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.speed.measuring import ROUNDS, Figure, seconds_for
from tools.deployment import ROOT, command


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as directory:
        config, data = Path(directory, "watch.toml"), ROOT / "docs" / "returns.csv"
        fresh = os.environ | {"NUMBA_CACHE_DIR": directory, "MONITOR_CACHE_DIR": directory}

        def both() -> None:
            config.unlink(missing_ok=True)
            command("init", data, "-o", config, env=fresh).check_returncode()
            report = "--report", Path(directory, "report.html")
            command("replay", config, data, *report, env=fresh).check_returncode()

        cold, *warm = (seconds_for(both) for _ in range(1 + ROUNDS))
    detail = f"{cold:.1f} s against {median(warm):.1f} s"
    yield Figure(
        "the first init and replay, over later ones", cold / median(warm), most=3, detail=detail
    )
