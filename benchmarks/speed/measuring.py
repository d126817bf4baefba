"""What the sections share."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tools.deployment import ROOT

ROUNDS = 5
PEERS = Path(__file__).parent / "peers"
_PEERS_PYTHON = ROOT / ".venv-peers" / "bin" / "python"
_PEERS_JARS = ROOT / ".cache" / "kafka-streams"


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    least: float = -math.inf
    most: float = math.inf
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.least <= self.value <= self.most

    def __str__(self) -> str:
        bounds = {"at least": self.least, "at most": self.most}
        target = "".join(f"{side} {at:g}" for side, at in bounds.items() if math.isfinite(at))
        verdict = "" if self.met else ", MISSED"
        return f"| {self.name} | {self.value:.3g} | {target}{verdict} | {self.detail} |"


def ratio(
    name: str, ours: Sequence[float], theirs: Sequence[float], least: float
) -> Iterator[Figure]:
    """The middle one of rounds that each ran both sides, since a shared machine's speed drifts."""
    if not theirs:
        return
    rounds = sorted((our / their, our, their) for our, their in zip(ours, theirs, strict=True))
    middle, our, their = rounds[len(rounds) // 2]
    spread = f"{rounds[0][0]:.3g} to {rounds[-1][0]:.3g}"
    yield Figure(name, middle, least, detail=f"{our:,.0f}/s against {their:,.0f}/s; {spread}")


def processor_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def seconds_for(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peer(script: str, *arguments: object) -> Any:
    """Peers have an environment of their own, so that their pins cannot disturb ours."""
    programs = {".R": ["Rscript"], ".java": ["java", "-cp", f"{_PEERS_JARS}/*"]}
    program = programs.get(Path(script).suffix, [str(_PEERS_PYTHON)])
    try:
        command = [*program, PEERS / script, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", str(error)).strip().splitlines()[-1]
        print(f"{script} is left out: {cause}", file=sys.stderr)
        return None
    return json.loads(done.stdout.splitlines()[-1])
