"""False alarms and detection delays under `watch`. `make validity` runs this file."""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import starmap
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from monitor import Family, Hypothesis
from tools import streams
from tools.deployment import ROOT

STREAMS, PERIOD, ALPHA = 100, 52, 0.05
THRESHOLD = STREAMS * PERIOD / ALPHA
LENGTH, FAMILIES = 1_040, 100
"""Twenty periods, so that each family is allowed one false alarm."""


class Counts(NamedTuple):
    mean: float
    dispersion: float
    swing: float
    rho: float

    def name(self) -> str:
        season = f"season x{7.4**self.swing:.0f}"
        return f"counts of {self.mean}, variance x{self.dispersion}, {season}, AR {self.rho}"


SEASONAL_COUNTS = {"test": "poisson", "season": 52, "memory": 260}
KNOWN = {
    "normal": ({"test": "z", "null": 50, "sd": 1}, streams.levels),
    "Poisson, mean 0.1": ({"test": "poisson", "expected": 0.1}, partial(streams.counts, mean=0.1)),
    "Poisson, mean 20": ({"test": "poisson", "expected": 20}, partial(streams.counts, mean=20)),
    "2% of 500 trials": (
        {"test": "binomial", "null": 0.02, "trials": 500},
        partial(streams.successes, chance=0.02, trials=500),
    ),
}
LEARNED = {
    **{
        f"normal, AR {rho}": ({"test": "t"}, partial(streams.levels, rho=rho))
        for rho in (0, 0.5, 0.9)
    },
    **{
        f"normal, AR {rho}, season of 3 sd": (
            {"test": "t", "season": 24},
            partial(streams.levels, rho=rho, swing=3),
        )
        for rho in (0, 0.9)
    },
    "normal, with a trend": (
        {"test": "t"},
        lambda random, shape: streams.levels(random, shape) + 0.3 * np.arange(shape[1]),
    ),
    "normal, rounded to 3 sd": (
        {"test": "t"},
        lambda r, shape: np.round(r.normal(0, 1 / 3, shape)),
    ),
    **{
        shape.name(): (SEASONAL_COUNTS, partial(streams.counts, **shape._asdict()))
        for shape in starmap(
            Counts,
            [
                (0.1, 1, 0, 0),
                (20, 1, 0, 0),
                (0.3, 3, 0, 0),
                (2, 4, 1, 0),
                (20, 5, 1, 0),
                (500, 20, 1.5, 0),
                (20, 5, 1, 0.5),
                (20, 5, 0, 0.9),
                (20, 5, 1, 0.9),
                (500, 20, 1, 0.9),
                (20, 1.5, 0, 0.9),
                (2, 4, 0, 0.7),
                (2, 2, 0, 0.9),
                (0.3, 2, 0, 0.9),
            ],
        )
    },
    **{
        f"{chance:.0%} of {trials} trials, variance x{dispersion}": (
            {"test": "binomial", "trials": trials},
            partial(streams.successes, chance=chance, trials=trials, dispersion=dispersion),
        )
        for chance, trials, dispersion in [
            (0.02, 1, 1),
            (0.3, 1, 1),
            (0.02, 500, 1),
            (0.02, 500, 4),
            (0.5, 50, 3),
            (0.98, 500, 4),
        ]
    },
}
HEAVY_TAILED = {
    "lognormal": ({"test": "t"}, lambda random, shape: random.lognormal(size=shape)),
    "Student's t with 4 degrees of freedom": (
        {"test": "t"},
        lambda r, shape: r.standard_t(4, shape),
    ),
}
SCENARIOS = {
    "known": (KNOWN, 1.0),
    "learned": (LEARNED, 1.2),
    "learned, heavy tails": (HEAVY_TAILED, 1.2),
}
"""With the largest share of the budget that each may spend."""
PLAIN = (
    "normal, AR 0",
    "normal, AR 0, season of 3 sd",
    "normal, with a trend",
    "counts of 20, variance x1, season x1, AR 0",
    "2% of 500 trials, variance x1",
)
LEAST_OF_PLAIN = 0.25
ALONE = ("normal, AR 0", "normal, AR 0.9", "counts of 2, variance x4, season x1, AR 0.7")


def alarms(settings: dict, data: np.ndarray) -> list[tuple[int, int]]:
    """The stream and the sample size of each alarm."""
    hypothesis = Hypothesis("h", max_streams=STREAMS, **settings)
    family = Family("f", [hypothesis], procedure="watch", alpha=ALPHA, period=PERIOD)
    made = family.observe(data.T.ravel(), stream=np.tile(np.arange(len(data)), data.shape[1]))
    return [(int(d.stream), d.n) for d in made if d.decision == "reject"]


def share_of_budget(group: str, name: str, families: int = FAMILIES) -> float:
    settings, draw = SCENARIOS[group][0][name]
    random = np.random.default_rng(list(name.encode()))
    raised = sum(len(alarms(settings, draw(random, (STREAMS, LENGTH)))) for _ in range(families))
    return raised / (families * ALPHA * LENGTH / PERIOD)


def share_alone(name: str) -> str:
    """A lone stream has no pool to learn its tail from. Each level allows 400 false alarms."""
    settings, draw = (LEARNED | HEAVY_TAILED)[name]
    random, shares = np.random.default_rng(list(name.encode())), []
    for period in (100, 1_000, 10_000):
        data, hypothesis = draw(random, (period // 5, 2_000)), Hypothesis("h", **settings)
        each = Family(
            "f", [hypothesis], procedure="watch", alpha=1, period=period, max_instances=len(data)
        )
        made = each.observe(data.ravel(), instance=np.repeat(np.arange(len(data)), 2_000))
        shares.append(f"{sum(d.decision == 'reject' for d in made) / 400:.0%}")
    return f"| {name} | {' | '.join(shares)} |"


def oracle_delays(shifted: np.ndarray, shift: float) -> np.ndarray:
    """Page's CUSUM for the true shift, with Siegmund's threshold for the same false-alarm rate."""

    def run_length(bound: float) -> float:
        corrected = bound + 1.166 * shift
        return 2 * (math.exp(corrected) - corrected - 1) / shift**2

    bound = brentq(lambda b: run_length(b) - THRESHOLD, 0, 30)
    sums = np.cumsum(shift * (shifted - shift / 2), axis=1)
    page = sums - np.minimum.accumulate(np.minimum(sums, 0), axis=1)
    return np.where((page >= bound).any(axis=1), (page >= bound).argmax(axis=1) + 1, np.inf)


def delays(shift: float) -> str:
    random, after, results = np.random.default_rng(round(100 * shift)), 2_000, []
    columns = [({"test": "z", "sd": 1}, 200), ({"test": "t"}, 2_000), ({"test": "t"}, 300)]
    shifted = random.normal(shift, 1, (4 * STREAMS, after))
    for settings, before in columns:
        first = np.full(len(shifted), np.inf)
        for start in range(0, len(shifted), STREAMS):
            data = np.hstack(
                [random.normal(size=(STREAMS, before)), shifted[start : start + STREAMS]]
            )
            for stream, n in reversed(alarms(settings, data)):
                first[start + stream] = n - before if n > before else first[start + stream]
        results.append(first)
    medians = (np.median(each) for each in (oracle_delays(shifted, shift), *results))
    return (
        f"| {shift:g} | "
        + " | ".join("missed" if math.isinf(m) else f"{m:.0f}" for m in medians)
        + " |"
    )


def spikes(size: float) -> str:
    random, found = np.random.default_rng(round(size)), []
    for settings in ({"test": "z", "sd": 1}, {"test": "t"}):
        data = random.normal(size=(4, STREAMS, 2_001))
        data[:, :, -1] += size
        found.append(np.mean([sum(n == 2_001 for _, n in alarms(settings, each)) for each in data]))
    return f"| {size:g} | {found[0]:.0f}% | {found[1]:.0f}% |"


def outbreaks(shape: Counts) -> str:
    """Four of 16 states rise for four weeks, after five years, under the shipped configuration."""
    random, shares, before = np.random.default_rng(list(shape.name().encode())), [], 260
    size, cells = (16, before + 4), np.arange(16 * (before + 4))
    weeks = np.datetime64("2020-01-06") + np.timedelta64(7, "D") * (cells // 16)
    for factor in (2, 4, 8, 32):
        factors, found = np.ones(size), 0
        factors[:4, before:] = factor
        for _ in range(FAMILIES):
            counts = streams.counts(random, size, **shape._asdict(), factor=factors)
            family = Family.from_config(ROOT / "config" / "outbreaks.toml")
            made = family.observe(counts.T.ravel(), stream=cells % 16, time=weeks)
            found += sum(
                d.decision == "reject" and d.n > before and int(d.stream) < 4 for d in made
            )
        shares.append(f"{found / (4 * FAMILIES):.0%}")
    return f"| {shape.name()} | {' | '.join(shares)} |"


def main() -> int:
    with ProcessPoolExecutor(2) as pool:
        runs = {
            (group, name): pool.submit(share_of_budget, group, name)
            for group, (scenarios, _) in SCENARIOS.items()
            for name in scenarios
        }
        alone_rows = pool.map(share_alone, [*ALONE, *HEAVY_TAILED])
        delay_rows = pool.map(delays, (0.25, 0.5, 1, 2, 4))
        spike_rows = pool.map(spikes, (6, 8, 10))
        shapes = [(0.1, 1, 0, 0), (2, 4, 1, 0), (20, 5, 1, 0), (20, 5, 1, 0.5), (500, 20, 1, 0.9)]
        outbreak_rows = pool.map(outbreaks, starmap(Counts, shapes))
    print("| Baseline | Null data | Share of the budget |\n|---|---|---|")
    for (group, name), run in runs.items():
        print(f"| {group} | {name} | {run.result():.0%} |")
    print("\n| A lone stream | 1 in 100 | 1 in 1,000 | 1 in 10,000 |")
    print("|---" * 4 + "|", *alone_rows, sep="\n")
    print("\n| Shift, in sd | Oracle CUSUM | Known | Learned from 2,000 | Learned from 300 |")
    print("|---" * 5 + "|", *delay_rows, sep="\n")
    print(
        "\n| Spike, in sd | Known | Learned from 2,000 |", "|---" * 3 + "|", *spike_rows, sep="\n"
    )
    print("\n| Baseline | x2 | x4 | x8 | x32 |", "|---" * 5 + "|", *outbreak_rows, sep="\n")
    overspent = any(run.result() > SCENARIOS[group][1] for (group, _), run in runs.items())
    return int(overspent or any(runs["learned", n].result() < LEAST_OF_PLAIN for n in PLAIN))


if __name__ == "__main__":
    sys.exit(main())
