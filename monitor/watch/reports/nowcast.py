"""Tests the buckets that are still open against what should have been reported of them by now.

With m(u) the baseline for bucket u, and F(d) the share of it that is reported within d buckets, the
cases known at t of the latest w buckets have the mean sum m(u) F(t - u). See Salmon, Schumacher,
Stark and Hoehle (2015). F(d) is the stream's own past ratio of the cases known at age d to m. A
bucket counts at an age only once it has reached it, so no ratio is cut short.

The count is taken to be negative binomial. Its variance allows for the baseline's noise and doubt
and for the error in F, and is scaled up by what that very window has shown, which covers uneven
reporting. Student's tail allows for the error in that scale. Each window has an equal share of the
level. Only rises are tested, since a case that is missing may be merely late.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from monitor.compiled import Bools, Floats
from monitor.watch.records import Record, record

WINDOWS = np.array([1, 2, 4, 7, 14, 28])
LONGEST = int(WINDOWS[-1])

_KEPT = 1 - 1 / 365
_FEWEST_FOR_SHARES, _FEWEST_FOR_SCALES = 10, 20
"""In looks."""
_LONGEST_WAIT = 14
"""A lesson is used after one to two waits, so that a change cannot hide itself."""
_PRIOR_CASES, _PRIOR_FREEDOM = 0.5, 8.0
_INDEPENDENT_LOOKS = 1.5
"""For each w looks at a window of w buckets, as for the squares of a moving sum."""
_CAP = 4.0
"""In sds, on what is learned."""
_SMALLEST_P = 1e-300


def parts(ages: int) -> dict[str, Any]:
    """Of a stream's record. Index 0 is the newest bucket."""
    tested, windows = ("f8", (min(ages, LONGEST),)), ("f8", (len(windows_within(ages)),))
    lessons = record(
        "looks", cases_shown=tested, means_shown=tested, squares=windows, scaled=windows
    )
    numbers = dict.fromkeys(("dispersion", "doubt", "warm", "waited"), "f8")
    return numbers | {"means": tested} | dict.fromkeys(("learning", "waiting", "used"), lessons)


def windows_within(ages: int) -> Any:
    return WINDOWS[ages >= WINDOWS]


class Nowcast(NamedTuple):
    """Each has a row for each stream, and a column for each window."""

    cases: Floats
    mean: Floats
    variance: Floats
    """Before it is scaled."""
    p_values: Floats


def look(streams: Record, is_stated: bool) -> Nowcast:
    windows, (cases, means) = windows_within(streams["cases"].shape[1]), _usable(streams)

    def summed(by_age: Floats) -> Floats:
        return np.asarray(np.cumsum(by_age, axis=1)[:, windows - 1])

    used = streams["used"]
    shares = _shares(used, is_stated)
    count, mean = summed(cases), summed(means * shares)
    dispersion, doubt = np.maximum(streams["dispersion"], 1)[:, None], streams["doubt"][:, None]
    behind_shares = summed(used["cases_shown"]) / windows + _PRIOR_CASES
    variance = mean * dispersion + mean**2 * (doubt + dispersion / behind_shares)
    freedom = _PRIOR_FREEDOM + _INDEPENDENT_LOOKS * used["scaled"] / windows
    score = -special.ndtri(_tail(count, mean, variance * _scales(used)))
    p_values = np.maximum(special.stdtr(freedom, -score), _SMALLEST_P)
    young = used["scaled"] < _FEWEST_FOR_SCALES
    # Until then, a stated baseline still says that no more than all cases can have been reported.
    bound = _tail(count, summed(means), summed(means)) if is_stated else 1.0
    p_values = np.where(streams["warm"][:, None] > 0, np.where(young, bound, p_values), 1.0)
    return Nowcast(count, mean, variance, p_values)


def learn(streams: Record, seen: Nowcast, calm: Bools, is_stated: bool) -> None:
    (cases, means), lessons, used = _usable(streams), streams["learning"], streams["used"]
    calm = calm & (means > 0).any(axis=1)
    kept, ours, scales = np.where(calm, _KEPT, 1.0)[:, None], calm[:, None], _scales(lessons)
    counts = ours & (used["looks"] >= _FEWEST_FOR_SHARES)[:, None] & (seen.mean > 0)
    excess = np.minimum(seen.cases - seen.mean, _reach(seen.variance * scales, seen.mean))
    # Less the excess, whose mean is 0, a lone case does not pass for noise.
    squares = (excess**2 - excess) / np.maximum(seen.variance, _SMALLEST_P)
    lessons["squares"] = kept * lessons["squares"] + np.where(counts, squares, 0.0)
    lessons["scaled"] = kept * lessons["scaled"] + counts
    # A bucket may be wholly reported at any age.
    whole = means * np.maximum(_shares(used, is_stated), 1)
    noise = (np.maximum(streams["dispersion"], 1) * scales[:, 0])[:, None] * whole
    cases = np.minimum(cases, whole + _reach(noise, whole))
    lessons["cases_shown"] = kept * lessons["cases_shown"] + ours * cases
    lessons["means_shown"] = kept * lessons["means_shown"] + ours * means
    lessons["looks"] += calm
    streams["waited"] += calm
    due = calm & (streams["waited"] >= np.minimum(lessons["looks"] // 8, _LONGEST_WAIT))
    used[due], streams["waiting"][due] = streams["waiting"][due], lessons[due]
    streams["waited"][due] = 0


def forget(stream: Record) -> None:
    for name in ("learning", "waiting", "used"):
        stream[name] = np.zeros((), stream[name].dtype)


def _usable(streams: Record) -> tuple[Floats, Floats]:
    """A bucket with no forecast has a mean of 0, and its cases are left out."""
    means = streams["means"]
    return np.where(means > 0, streams["cases"][:, : means.shape[1]], 0.0), means


def _shares(lessons: Record, is_stated: bool) -> Floats:
    shares = (lessons["cases_shown"] + _PRIOR_CASES) / (lessons["means_shown"] + _PRIOR_CASES)
    return np.asarray(np.minimum(shares, 1.0) if is_stated else shares)


def _scales(lessons: Record) -> Floats:
    return np.asarray(np.maximum((lessons["squares"] + 1) / (lessons["scaled"] + 1), 1.0))


def _reach(variance: Floats, mean: Floats) -> Floats:
    """Of the cap. Two more clusters are allowed for sparse counts."""
    return np.asarray(_CAP * np.sqrt(variance) + 2 * variance / np.maximum(mean, _SMALLEST_P))


def _tail(count: Floats, mean: Floats, variance: Floats) -> Floats:
    """The chance of so many or more."""
    mean = np.maximum(mean, 1e-100)
    dispersion = np.maximum(variance / mean, 1 + 1e-6)
    tail = special.betainc(np.maximum(count, 1), mean / (dispersion - 1), 1 - 1 / dispersion)
    return np.asarray(np.where(count > 0, np.clip(tail, _SMALLEST_P, 1.0), 1.0))
