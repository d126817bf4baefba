"""The core through the Python API."""

import cProfile
import gc
import pstats
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import harmonic_mean, mean

import numpy as np

from benchmarks.speed.measuring import ROUNDS, Figure, peer, ratio, seconds_for
from monitor import Family, Hypothesis
from monitor.stats.z import DEFAULT_PRIOR_SIZE, mixture_log_evidence

STREAMS, STEPS, WARM_UP = 100_000, 33, 110
SEASONAL_STREAMS = 4_000


def z_family(streams: int) -> Family:
    return Family("z", [Hypothesis("h", test="z", sd=1, max_streams=streams)])


def rate(family: Family, steps: np.ndarray) -> float:
    """Each step has one value for every stream. The first, which sets them up, is not timed."""
    streams = np.arange(steps.shape[1])
    seconds = [seconds_for(lambda s=step: family.observe(s, stream=streams)) for step in steps]
    return len(streams) / mean(seconds[1:])


def against_peers(random: np.random.Generator) -> Iterator[Figure]:
    learned = [Hypothesis("h", test="t", max_streams=STREAMS)]
    watch = Family("w", learned, procedure="watch", period=1_000)
    rate(watch, random.normal(size=(WARM_UP, STREAMS)))
    z_rates, watch_rates, river_rates, engine_rates = [], [], [], []
    for _ in range(ROUNDS):
        steps, z = random.normal(size=(STEPS, STREAMS)), z_family(STREAMS)
        before = rate(z_family(STREAMS), steps)
        watch_rates.append(rate(watch, steps))
        with tempfile.NamedTemporaryFile(suffix=".npy") as file:
            np.save(file.name, steps)
            if river := peer("page_hinkley.py", file.name):
                river_rates.append(river["rate"])
            # Our run is far shorter than theirs, so it is timed on both sides of it.
            z_rates.append(harmonic_mean([before, rate(z, steps)]))
            if engine := peer("parallel_engine.py", file.name, DEFAULT_PRIOR_SIZE):
                engine_rates.append(engine["rate"])
                np.testing.assert_allclose(log_evidence(z), engine["log_evidence"], atol=1e-8)
    yield from ratio("z, times River", z_rates, river_rates, 25)
    yield from ratio("learned watch, times River", watch_rates, river_rates, 2)
    yield from ratio("z, times expectation", z_rates, engine_rates, 1)
    for name, family in (("z", z), ("learned watch", watch)):
        yield profile(name, family, random.normal(size=(STEPS, STREAMS)))


def profile(name: str, family: Family, steps: np.ndarray) -> Figure:
    with cProfile.Profile() as profiler:
        rate(family, steps)
    spent = sorted(
        (own / steps.size * 1e9, f"{Path(file).stem}.{function}")
        for (file, _, function), (_, _, own, _, _) in pstats.Stats(profiler).stats.items()
    )
    detail = ", ".join(f"{function} {each:.1f}" for each, function in spent[:-7:-1])
    return Figure(f"{name}, profiled, ns", sum(each for each, _ in spent), detail=detail)


def log_evidence(family: Family) -> list[float]:
    return [
        mixture_log_evidence(each.statistic, float(each.n), DEFAULT_PRIOR_SIZE, 0)
        for each in family.status()
    ]


def burst_seconds(count: int) -> float:
    family, streams = z_family(count), np.arange(count)
    family.observe(np.zeros(count), stream=streams)
    decisions = []
    seconds = seconds_for(lambda: decisions.extend(family.observe(streams + 50.0, stream=streams)))
    assert len(decisions) == count
    return seconds


def seasonal_family(streams: int) -> Family:
    learned = Hypothesis("h", test="t", season=["day", "week"], step="5m", max_streams=streams)
    # Charts have one allowance for the family, however many its streams.
    return Family("w", [learned], procedure="watch", budget="1 per week", charts=False)


def bytes_held(make: Callable[[int], Family], streams: int, time: str | None = None) -> int:
    """All that the family holds, which includes the streams' names."""
    tracemalloc.start()
    family = make(streams)
    family.observe(np.zeros(streams), stream=np.arange(streams), time=time)
    gc.collect()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held


def bytes_per_seasonal_stream() -> float:
    _, fixed, whole = (  # The first loads the kernels.
        bytes_held(seasonal_family, streams, "2026-01-05")
        for streams in (2, 2, 2 + SEASONAL_STREAMS)
    )
    return (whole - fixed) / SEASONAL_STREAMS


def figures() -> Iterator[Figure]:
    random = np.random.default_rng(0)
    yield from against_peers(random)
    few, many = (
        rate(z_family(streams), random.normal(size=(steps, streams)))
        for streams, steps in ((1_000, 1_000), (1_000_000, 10))
    )
    detail = f"{1e9 / many:.0f} ns against {1e9 / few:.0f} ns"
    yield Figure(
        "cost at a million streams, times that at 1,000", few / many, most=4, detail=detail
    )
    _, small, large = map(burst_seconds, (100, 10_000, 100_000))  # The first loads the kernels.
    yield Figure("burst of 100,000, times 10,000", large / small, most=15, detail=f"{large:.1f} s")
    yield Figure("bytes a stream", bytes_held(z_family, STREAMS) / STREAMS, most=300)
    yield Figure("bytes a learned stream, day and week", bytes_per_seasonal_stream(), most=8_000)
