"""The core through the Python API."""

import gc
import tempfile
import tracemalloc
from collections.abc import Iterator
from statistics import median

import numpy as np

from benchmarks.speed.measuring import Figure, peer, ratio, seconds_for
from monitor import Family, Hypothesis
from monitor.stats.z import DEFAULT_PRIOR_SIZE, mixture_log_evidence

STREAMS, STEPS, WARM_UP = 100_000, 40, 110


def z_family(streams: int) -> Family:
    return Family("z", [Hypothesis("h", test="z", sd=1, max_streams=streams)])


def rate(family: Family, steps: np.ndarray, warm_up: int = 1) -> float:
    """Observations a second at the median step. Each step has one value for every stream."""
    streams = np.arange(steps.shape[1])
    seconds = [seconds_for(lambda s=step: family.observe(s, stream=streams)) for step in steps]
    return len(streams) / median(seconds[warm_up:])


def against_peers(values: np.ndarray) -> Iterator[Figure]:
    z, learned = z_family(STREAMS), [Hypothesis("h", test="t", max_streams=STREAMS)]
    z_rate = rate(z, values[:STEPS])
    watch_rate = rate(Family("w", learned, procedure="watch", period=1_000), values, WARM_UP)
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, values[:STEPS])
        if river := peer("page_hinkley.py", file.name):
            yield ratio("z, times River", z_rate, river["rate"], 25)
            yield ratio("learned watch, times River", watch_rate, river["rate"], 5)
        if engine := peer("parallel_engine.py", file.name, DEFAULT_PRIOR_SIZE):
            ours = [
                mixture_log_evidence(each.statistic, float(each.n), DEFAULT_PRIOR_SIZE, 0)
                for each in z.status()
            ]
            np.testing.assert_allclose(ours, engine["log_evidence"], atol=1e-8)
            yield ratio("z, times expectation", z_rate, engine["rate"], 1)


def burst_seconds(count: int) -> float:
    family, streams = z_family(count), np.arange(count)
    family.observe(np.zeros(count), stream=streams)
    decisions = []
    seconds = seconds_for(lambda: decisions.extend(family.observe(streams + 50.0, stream=streams)))
    assert len(decisions) == count
    return seconds


def bytes_per_stream() -> float:
    """All that the family holds, which includes the streams' names."""
    tracemalloc.start()
    family = z_family(STREAMS)
    family.observe(np.zeros(STREAMS), stream=np.arange(STREAMS))
    gc.collect()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / STREAMS


def figures() -> Iterator[Figure]:
    normal = np.random.default_rng(0).normal
    yield from against_peers(normal(size=(WARM_UP + 16, STREAMS)))
    few, many = (
        rate(z_family(streams), normal(size=(steps, streams)))
        for streams, steps in ((1_000, 1_000), (1_000_000, 10))
    )
    detail = f"{1e9 / many:.0f} ns against {1e9 / few:.0f} ns"
    yield Figure(
        "cost at a million streams, times that at 1,000", few / many, most=4, detail=detail
    )
    _, small, large = map(burst_seconds, (100, 10_000, 100_000))  # The first loads the kernels.
    yield Figure("burst of 100,000, times 10,000", large / small, most=15, detail=f"{large:.1f} s")
    yield Figure("bytes a stream", bytes_per_stream(), most=300)
