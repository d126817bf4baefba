"""Small `watch` families, and the times to feed them."""

from itertools import pairwise

import numpy as np

from monitor import Family, Hypothesis

START = np.datetime64("2026-01-05T12:00", "us")
DAY = np.timedelta64(86_400_000_000, "us")


def days(numbers):
    return START + np.asarray(numbers) * DAY


def watching(budget="2 per year", test="t", **keys):
    stated = {"sd": 1} if test == "z" else {}
    hypothesis = Hypothesis("h", test=test, **stated, **keys)
    return Family("f", [hypothesis], procedure="watch", budget=budget)


def observe_rows(family, values, times, **more):
    """`values` has a row for each time, and a column for each stream."""
    rows, streams = values.shape
    return family.observe(
        values.ravel(),
        stream=np.tile(np.arange(streams), rows),
        time=np.repeat(times, streams),
        **more,
    )


def alarms(decisions):
    return [each for each in decisions if each.decision == "reject"]


def assert_batching_changes_nothing(make, values, random, **columns):
    """Gives the decisions. The parts are fed with a snapshot and a restore between them."""
    whole, parts, found, count = make(), make(), [], len(values)
    expected = whole.observe(values, **columns)
    for start, end in pairwise(sorted({0, 1, 2, 3, *random.choice(count, 60), count})):
        found += parts.observe(values[start:end], **{k: c[start:end] for k, c in columns.items()})
        parts = Family.restore(parts.snapshot())
    assert found == expected
    assert parts.status() == whole.status()
    return expected


def outline(decisions):
    return [(each.stream, each.decision, each.time) for each in decisions]
