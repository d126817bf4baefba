"""Runs `watch` on many streams at once, so that no test rests on one stream's luck."""

import numpy as np

from monitor import Family, Hypothesis

STREAMS = 40


def family(period=1_000, **settings):
    return Family("f", [Hypothesis("h", **settings)], procedure="watch", period=period)


def story(decisions):
    return [(d.round, d.decision, d.new_normal) for d in decisions]


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def noises(length):
    return noise((STREAMS, length))


def stories(values, times=None, period=10_000, **settings):
    """Each row's decisions. A row has 0.05 false alarms in `period`, however many there are."""
    count, length = values.shape
    watching = family(period=period // count, max_streams=count, **settings)
    made = watching.observe(
        values.T.ravel(),
        stream=np.tile(np.arange(count), length),
        time=None if times is None else np.repeat(times, count),
    )
    return [[d for d in made if d.stream == str(row)] for row in range(count)]


def mostly(outcomes, share=0.85):
    outcomes = list(outcomes)
    assert sum(outcomes) >= share * len(outcomes) > 0, f"only {sum(outcomes)} of {len(outcomes)}"
    return True
