"""Watch families for tests/watch/test_migration.py, and how their snapshots were made.

It needs the last release of format 2 (commit aca8655) on the path:

    PYTHONPATH=OLD_CHECKOUT python tests/state/make_watch_snapshots.py tests/state/watch-2
"""

import gzip
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor import Family, Hypothesis

START = np.datetime64("2025-04-07T00:00")
STATED_STEPS = 300


class Case(NamedTuple):
    keys: dict
    mean: Callable
    """Of the hour."""
    stored: int
    """How many hours the snapshot has seen."""
    streams: int = 1
    each: bool = False
    rho: float = 0.0
    changed_for: int = 0
    """The stored hours end in a change of this length. An earlier one has come and gone."""
    primed: bool = False
    constant: bool = False

    def sd(self, mean):
        if self.keys["test"] == "binomial":
            return np.sqrt(mean * (1 - mean) / self.keys["trials"])
        return np.sqrt(mean) if self.keys["test"] == "poisson" else np.ones_like(mean)


def wave(hours, length, phase=0.0):
    return np.sin(2 * np.pi * hours / length + phase)


def office(hours):
    return 500 + 8 * wave(hours, 24, 1) + 2 * wave(hours, 12) + 4 * wave(hours, 168, 2)


def flat(mean):
    return lambda hours: np.full(len(hours), float(mean))


LEVEL, COUNT = {"test": "t"}, {"test": "poisson"}
RATE = {"test": "binomial", "trials": 200}
LEARNED = {
    "levels": Case(LEVEL | {"season": ["week", "day"]}, office, 1_500),
    "persistent": Case(LEVEL, flat(-40), 1_500, rho=0.7),
    "counts": Case(COUNT | {"season": 52}, lambda h: 30 * np.exp(wave(h, 52, 1)), 600, streams=4),
    "weekly-counts": Case(
        COUNT | {"season": [168, 24]},
        lambda h: 100 * np.exp(0.6 * wave(h, 24) + 0.3 * wave(h, 168, 1)),
        1_000,
    ),
    "rates": Case(RATE, flat(0.1), 500, streams=2),
    "each": Case(LEVEL, flat(7), 400, streams=3, each=True),
    "local": Case(
        LEVEL | {"season": "day", "bucket": "hour", "timezone": "America/New_York"},
        lambda h: 50 + 20 * wave(h, 24, 1),
        600,
    ),
}
WARMING = {
    "warming": Case(LEVEL | {"warmup": 60}, flat(7), 40),
    "warming-in-time": Case(LEVEL | {"season": ["day", "week"]}, office, 60),
    "nearly-warm": Case(LEVEL | {"season": ["day", "week"]}, office, 320),
}
ALARMED = {
    "open-level": Case(LEVEL | {"adapt_after": 40}, flat(7), 400, changed_for=12),
    "open-long": Case(LEVEL | {"adapt_after": 40}, flat(7), 400, changed_for=40),
    "open-count": Case(COUNT | {"adapt_after": 40}, flat(20), 400, changed_for=12),
    "open-rate": Case(RATE | {"adapt_after": 40}, flat(0.1), 400, changed_for=12),
}
PRIMED = {"open-primed": ALARMED["open-level"]._replace(primed=True)}
STATED = {
    "stated-level": Case({"test": "z", "sd": 1, "null": 7}, flat(7), 400, 3, changed_for=12),
    "stated-count": Case(COUNT | {"expected": 5, "bucket": "hour"}, flat(5), 400, changed_for=12),
    "stated-rate": Case(RATE | {"null": 0.1}, flat(0.1), 400, 2, each=True),
}
CONSTANT = {
    "constant-level": Case(LEVEL, flat(3), 400, constant=True),
    "constant-count": Case(COUNT, flat(5), 400, constant=True),
    "zeros": Case(COUNT | {"season": [24, 168]}, flat(0), 500, constant=True),
}
CASES = LEARNED | CONSTANT | WARMING | ALARMED | PRIMED | STATED


def feed(family, case, start, shifts, priming=False):
    """An hour for each shift, which is in sds."""
    random, hours = np.random.RandomState(start), start + np.arange(len(shifts))
    mean = case.mean(hours)
    mean = np.repeat((mean + shifts * case.sd(mean))[:, None], case.streams, axis=1)
    if case.constant:
        values = mean
    elif case.keys["test"] == "poisson":
        values = random.poisson(mean)
    elif case.keys["test"] == "binomial":
        values = random.binomial(case.keys["trials"], mean)
    else:
        noise = random.normal(size=mean.shape)
        for i in range(1, len(noise)):
            noise[i] = case.rho * noise[i - 1] + np.sqrt(1 - case.rho**2) * noise[i]
        values = mean + noise
    labels = np.tile(np.arange(case.streams), len(hours))
    keys = {"instance" if case.each else "stream": labels} if case.streams > 1 else {}
    times = np.repeat(START + hours.astype("timedelta64[h]"), case.streams)
    return family.observe(values.ravel(), time=times, priming=priming, **keys)


def go_on_stated(family, case):
    """A slight change, whose evidence is carried over, and then quiet and a large one."""
    shifts = np.zeros(STATED_STEPS)
    shifts[:40], shifts[150:170] = 0.8, 3
    return [json.loads(made.to_json()) for made in feed(family, case, case.stored, shifts)]


def main(directory):
    decisions = {}
    for name, case in CASES.items():
        several = case.streams if case.streams > 1 else None
        hypothesis = Hypothesis("h", max_streams=None if case.each else several, **case.keys)
        instances = several if case.each else None
        family = Family(
            name, [hypothesis], procedure="watch", period=1_000, max_instances=instances
        )
        shifts = np.zeros(case.stored)
        if case.changed_for:
            shifts[200:210] = shifts[-case.changed_for :] = 5
        elif name in STATED:
            shifts[-15:] = 0.8
        made = feed(family, case, 0, shifts, case.primed)
        (directory / f"{name}.gz").write_bytes(gzip.compress(family.snapshot(), mtime=0))
        decisions[name] = {
            "before": [json.loads(each.to_json()) for each in made],
            "after": go_on_stated(family, case) if name in STATED else None,
        }
    encoded = gzip.compress(json.dumps(decisions).encode(), mtime=0)
    (directory / "decisions.json.gz").write_bytes(encoded)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
