"""Each test's simulated error rate, as a share of its level. `make validity` runs this file."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.stats import binomtest

from tools.catalogue import CASES, SIGNS, smallest_p

PATHS, PATHS_WITHOUT_END, HORIZON = 200_000, 10_000, 1_000
LEVEL = 0.05
_FALSE_ALARM = 0.01
"""The chance that the whole table fails, if every test is valid."""


def errors(index: int, direction: str) -> tuple[int, int]:
    case = CASES[index]
    plan, random = case.plan(direction), np.random.default_rng([index, SIGNS[direction] + 1])
    # Zeros do not count in a rank test, so its paths need a margin to reach the last checkpoint.
    length = (plan.checkpoints.last or HORIZON) + 30 * ("seven values" in case.name)
    paths = PATHS if plan.checkpoints.last else PATHS_WITHOUT_END
    block = 1_000_000 // length // 500 * 500 or 500
    p = [
        smallest_p(plan, case.values(random, min(block, paths - done), length, case.null))
        for done in range(0, paths, block)
    ]
    return int((np.concatenate(p) <= LEVEL).sum()), paths


def main() -> int:
    with ProcessPoolExecutor(2) as pool:
        runs = {
            (index, direction): pool.submit(errors, index, direction)
            for index, case in enumerate(CASES)
            for direction in case.directions
        }
    print("| Test and data | Method | Greater | Less | Two-sided |\n|---|---|---|---|---|")
    for index, case in enumerate(CASES):
        found = (runs[index, d].result() if d in case.directions else None for d in SIGNS)
        cells = " | ".join(f"{each[0] / each[1] / LEVEL:.0%}" if each else "" for each in found)
        method = case.plan(case.directions[0]).tests[0].method.split(" and ")[0]
        print(f"| {case.name} | {method} | {cells} |")
    tails = [binomtest(*run.result(), LEVEL, alternative="greater").pvalue for run in runs.values()]
    print(f"\nThe least likely of {len(tails)} cells, if all are valid, has p = {min(tails):.2g}.")
    return int(min(tails) < _FALSE_ALARM / len(tails))


if __name__ == "__main__":
    sys.exit(main())
