"""Reproduces the paper's two tables with the daemon's own core. `make paper` runs this file."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.config.load import load
from monitor.family.design import Design
from monitor.family.observations import Observations
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.reader import read_batches
from monitor.service.replay import Replay
from monitor.simulation.run import (
    LARGEST_SAMPLE,
    REJECTED,
    Job,
    fixed_sample,
    one_round,
    plan_of,
    simulate,
)
from monitor.simulation.scenarios import Reordered, Stated
from monitor.simulation.summary import Estimate, mean, proportion

ROOT = Path(__file__).parents[1]
PATHS = 50_000
FIVE_LOOKS = (10, 15, 20, 25, 31)
TARGET_MEAN_N = 15.5
PRINTED_SCHEMES = {
    tuple(range(1, 32)): (0.0031, 18.9),
    FIVE_LOOKS: (0.0068, 18.9),
    (10, 20, 25, 31): (0.0082, 20.1),
    (10, 20, 31): (0.0098, 20.8),
    (15, 31): (0.0140, 21.3),
}
"""Checkpoints, with the paper's critical value and mean sample size."""
PRINTED_DOSES = {
    "sequential": "2.6, 8.9, 28.6, 49.7 | 1.57, 82.43, 16.00",
    "fixed sample": "50, 50, 50, 50 | 4.70, 89.68, 5.62",
}


def chromosome(sizes: tuple[int, ...], critical_value: float | None) -> Design:
    design = one_round(load(ROOT / "config" / "chromosome.toml").families[0].design)
    hypotheses = [
        replace(h, critical_value=critical_value) if h.test else h for h in design.hypotheses
    ]
    return replace(design, checkpoints=sizes, hypotheses=hypotheses)


def patients() -> Reordered:
    config = load(ROOT / "config" / "chromosome.toml")
    reading = Replay(config, {"chromosome": plan_of(chromosome(FIVE_LOOKS, None))}, print)
    with (ROOT / "monitor" / "demo" / "chromosome.csv").open("rb") as file:
        batches = read_batches(file.name, file, config.topics["patients"], FileOptions())
        parts = reading.collect({"patients": ((file.name, b) for b in batches)}, "chromosome")
    return Reordered(Observations.interleave(parts))


def mean_sample_size(design: Design, paths: int) -> Estimate:
    outcomes = simulate(Job(design, None, patients(), seed=0), paths).sequential
    return mean(outcomes[:, :, LARGEST_SAMPLE].max(axis=1))


def level(design: Design, paths: int) -> Estimate:
    """How often the first hypothesis's test rejects on fresh null data."""
    test, length = plan_of(design).tests[0], max(design.checkpoints)
    random, rejected = np.random.default_rng(1), []
    for _ in range(0, paths, block := 10_000):
        looks = np.zeros((block * length, plan_of(design).look_width))
        slots = np.repeat(np.arange(block, dtype=np.int32), length)
        test.update(
            np.zeros((block, test.state_size)), slots, random.normal(size=(len(slots), 1)), looks
        )
        at_checkpoints = looks.reshape(block, length, -1)[:, np.array(design.checkpoints) - 1]
        p = test.p_values(at_checkpoints.reshape(-1, looks.shape[1])).reshape(block, -1)
        rejected.append(p.min(axis=1) <= design.alpha)
    return proportion(np.concatenate(rejected))


def scheme(sizes: tuple[int, ...], critical_value: float | None) -> tuple[Estimate, Estimate]:
    design = chromosome(sizes, critical_value)
    return mean_sample_size(design, PATHS), level(design, 4 * PATHS)


def doses(paths: int = PATHS) -> dict[str, tuple[list[float], list[float]]]:
    """For each design, the mean n at doses 4 to 1, and the percent choosing doses 0 to 2."""
    design = one_round(load(ROOT / "config" / "max-safe-dose.toml").families[0].design)
    effects = Stated(length=50, effects={0: 2.0, 1: 1.0, 2: 0.5})
    both = simulate(Job(design, fixed_sample(design, 50), effects, seed=0), paths)
    results = {}
    for name, outcomes in zip(PRINTED_DOSES, both, strict=True):
        chosen = 4 - outcomes[:, :, REJECTED].sum(axis=1)
        percents = [100 * float(np.mean(chosen == dose)) for dose in range(3)]
        results[name] = outcomes[:, :, LARGEST_SAMPLE].mean(axis=0).tolist(), percents
    return results


def main() -> int:
    start = time.perf_counter()
    with ProcessPoolExecutor(2) as pool:
        dose_table = pool.submit(doses)
        runs = {
            (sizes, given): pool.submit(scheme, sizes, given)
            for sizes, (printed, _) in PRINTED_SCHEMES.items()
            for given in (printed, None)
        }
    print("| Checkpoints | Paper's B | Paper's mean n | Ours at that B | Its level |", end="")
    print(" Our B | Its level | Our mean n |\n" + "|---" * 8 + "|")
    for sizes, (printed, printed_mean) in PRINTED_SCHEMES.items():
        (theirs, their_level), (ours, our_level) = (
            runs[sizes, b].result() for b in (printed, None)
        )
        own_bound = plan_of(chromosome(sizes, None)).tests[0].threshold(0.05).split()[3]
        label = "1 to 31" if len(sizes) == 31 else ", ".join(map(str, sizes))
        print(
            f"| {label} | {printed:.4f} | {printed_mean} | {theirs.value:.2f} | "
            f"{their_level.value:.4f} | {float(own_bound):.4f} | {our_level.value:.4f} | "
            f"{ours.value:.2f} |"
        )
    print("\n| Design | Mean n at doses 4, 3, 2, 1 | Dose chosen is 0, 1, 2 (%) |\n|---|---|---|")
    for name, (sizes, percents) in dose_table.result().items():
        print(f"| Paper, {name} | {PRINTED_DOSES[name]} |")
        shown = ", ".join(f"{n:.1f}" for n in sizes), ", ".join(f"{x:.2f}" for x in percents)
        print(f"| Ours, {name} | {shown[0]} | {shown[1]} |")
    size, error_rate = runs[FIVE_LOOKS, None].result()
    print(
        f"\nFive looks: mean n {size.low:.2f} to {size.high:.2f} (target {TARGET_MEAN_N}), level "
        f"{error_rate.low:.4f} to {error_rate.high:.4f}. {time.perf_counter() - start:.0f} s."
    )
    return int(size.high > TARGET_MEAN_N or error_rate.high > 0.05)


if __name__ == "__main__":
    sys.exit(main())
