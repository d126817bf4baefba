"""Stage 3: how often this view of this stream goes so far, when nothing has changed.

An excursion is a stretch in which a view's score is beyond u = 2, and its peak is one event. The
chance that a step starts an excursion that reaches x is

    p(x) = rate * sum over k of w_k S_k(x)  +  ROUTINE * recurrences(x) / n

The first term is the smooth tail. The S_k are in `shapes`, and w_k is each one's chance given the
peaks of this stream and of its pool. Some peaks are real changes. Those may have any size, so a
freak peak speaks for no shape. The second term is for the freaks that came more than once in the
stream's n steps: see `recurrence`.

This is an approximation, which `make validity` measures.
"""

import math
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats, lean_kernel, lowest_bit, prefetch
from monitor.watch.laws import LEVEL
from monitor.watch.learned import recurrence, shapes, unrest
from monitor.watch.learned.recurrence import LARGEST_SIZE, PEAKS
from monitor.watch.learned.shapes import FREEDOMS, RANKS, SHAPES, U
from monitor.watch.learned.views.names import (
    ALONE,
    JUMP,
    LENGTHS,
    NOISIER,
    SHORT_WINDOWS,
    STUCK,
    VIEWS,
    WINDOWS,
)
from monitor.watch.records import Record, record

_OVER = 1.0
"""An excursion lasts until the score is back within this."""

TAILS = 2 * NOISIER + VIEWS - NOISIER
"""The views before NOISIER have one for each side."""

TAIL = record(
    fits=("f4", SHAPES),  # The likelihood of each shape, over that of the best.
    sizes=("f4", PEAKS),
    chances=("f4", PEAKS),
    count="f4",  # Of the excursions that were no real change.
    updated="f4",  # `count` and `chances` have decayed up to this step.
)
_TAIL_BYTES = TAIL.itemsize
CRESTS = record(
    "steps",
    "exposure",  # The steps, with the same decay.
    "unit",  # The variance of the noise that a level's sizes are measured by, or 0.
    crests=("f4", VIEWS),  # The peaks so far of open excursions.
    unrest=unrest.UNREST,
    open="i4",  # A bit for each view that may have one.
    with_peaks="i4",  # A bit for each tail that may hold any, to spare fetching the others.
)
POOL = record("streams", fits=("f8", (TAILS, SHAPES)))
"""What the streams of one hypothesis and instance have shown together."""

ROUTINE = (0.7, 0.15)
"""The share of recurring freak events that is taken for normal behaviour. At 1, a stream that had
two outbreaks would be deaf to a third. At 0, a nightly burst would raise an alarm for ever. It
is high for levels, and low for counts, whose outbreaks do come again."""
_CHANGES_PER_FALSE_ALARM, _MOST_CHANGES = 15.0, 0.01
"""How often real changes are taken to come: a strict budget says that they are rare."""
_RATE_PRIOR_STEPS = 500.0
"""The normal rate counts for about ten excursions."""
_BEYOND_U = 0.5 * math.erfc(U / math.sqrt(2))
RATES = _BEYOND_U / LENGTHS**0.3
"""With independent normal residuals. A window's neighbouring scores share one excursion, and this
power is a little above what simulation gives."""
_OVERLAP = 0.9
"""It fits simulated windows of 2 to 128 normal residuals."""
_LEAST_RATE = float(RATES.min())
_LEAST_OWN_FIT, _LEAST_POOLED_FIT = 1e-6, 1e-12
"""No shape is ruled out for good, so that a change of shape is followed."""
_FEW_STREAMS, _LEAST_UNLIKE = 3, (0.001, 0.01)
"""A stream's prior chance of being unlike its pool falls from 1, among so few streams, to this.
The more streams share a hypothesis, the likelier it is that they are of one kind. Counts of
one kind still differ in size, and so in tail."""
_FAR_FROM_ALARM = 10.0
"""A p-value so many times the level is only shown, so its costly second term is left out."""
_WORTH_KEEPING = (0.3, 0.0)
"""Every peak is a little unexplained. Counting them all would make a normal tail look heavy, but
at the counts' small ROUTINE they are a cheap guard."""
_UNIT_TOLERANCE = 0.05
"""Of a variance. To follow every small move would cost more than it is worth."""
_IDLE_SHAPE = 0.05
"""On the widest shape's prior. It would deafen a young stream, and an idle one soon shows it."""
_MEMORIES = 2
"""Peaks are rare, so they are kept for twice the memory."""


def priors_of(kind: int) -> Floats:
    """For each view, each shape's chance before any peak. Each rank is this much less likely."""
    odds = np.full(VIEWS, 0.15)  # The law of a count already has a tail of its own.
    if kind == LEVEL:  # A single level may have any tail. Sums are nearer to normal.
        odds[:SHORT_WINDOWS], odds[JUMP] = (0.8, 0.3, 0.2, 0.1), 0.8
    odds[SHORT_WINDOWS:WINDOWS] = 0.05
    odds[STUCK] = 0  # The chance of a run is worked out, and needs no shape.
    priors = odds[:, None] ** RANKS
    priors[:, -1] *= _IDLE_SHAPE if kind == LEVEL else 1.0
    return np.asarray(priors / priors.sum(axis=1, keepdims=True))


class Knowledge(NamedTuple):
    """All that one stream's calibration goes by."""

    crests: Record
    tails: Record
    pool: Record
    priors: Floats
    weights: Floats
    """Room for the w_k."""
    memory: float
    freedom: float
    """The degrees of freedom of the forecast's variance. No shape is lighter than they make it."""
    correlation: float
    level: float
    of_counts: int
    """0 for levels, and 1 for counts or rates."""


@lean_kernel
def tail_of(view: int, score: float) -> int:
    return 2 * view + int(score < 0) if view < NOISIER else NOISIER + view


@lean_kernel
def begin_step(known: Knowledge) -> None:
    crests, pool = known.crests, known.pool
    if crests.steps == 0:
        for tail in range(TAILS):
            for k in range(SHAPES):
                known.tails[tail].fits[k] = 1
                pool.fits[tail, k] = pool.fits[tail, k] if pool.streams else 1.0
        pool.streams += 1
    crests.steps += 1
    crests.exposure = crests.exposure * (1 - 1 / (_MEMORIES * known.memory)) + 1


@lean_kernel
def follow_unit(known: Knowledge, unit: float) -> None:
    """A level's peaks keep their true size. Or one from when the noise seemed small would pass
    for a giant, and hide every later one."""
    crests = known.crests
    if abs(unit - crests.unit) <= _UNIT_TOLERANCE * unit:
        return
    if crests.unit:
        factor = min(math.sqrt(crests.unit / unit), LARGEST_SIZE)
        unrest.rescale(crests.unrest, factor)
        for view in range(NOISIER):
            size = min(abs(crests.crests[view]) * factor, LARGEST_SIZE)
            crests.crests[view] = math.copysign(size, crests.crests[view]) if size > U else 0.0
        for tail in range(2 * NOISIER):
            if crests.with_peaks >> tail & 1:
                recurrence.rescale(known.tails[tail], factor)
    crests.unit = unit


@lean_kernel
def prefetch_tails(row: Floats, start: int, crests: Record) -> None:
    """Those of open excursions, which may well end at the next observation."""
    left = crests.open
    while left:
        view, left = lowest_bit(left), left & (left - 1)
        at = start + tail_of(view, crests.crests[view]) * _TAIL_BYTES // 8
        prefetch(row, at, at + 16)


@lean_kernel
def least_alarming(level: float) -> float:
    """No smaller score can have so small a p, even with a normal tail and the whole level."""
    squared = U * U + 2 * math.log(_LEAST_RATE * U / 10 / level)
    return math.sqrt(squared) if squared > U * U else _OVER


@lean_kernel
def normal_p_value(view: int, score: float) -> float:
    return float(math.erfc(abs(score) / math.sqrt(2)) * RATES[view] * (0.5 / _BEYOND_U))


@lean_kernel
def p_value(known: Knowledge, view: int, score: float) -> float:
    p = _from_peaks(known, view, score)
    if known.of_counts:
        return p
    if ALONE < view < WINDOWS and p < known.level:
        # A window leaves out one freak, so its own past may never have shown two that coincide.
        each = _from_peaks(known, ALONE, score * math.sqrt(LENGTHS[view]) / 2)
        p = max(p, LENGTHS[view] / 2 * each * each)
    return unrest.tempered(known.crests.unrest, known.correlation, p, score, known.level)


@lean_kernel
def _from_peaks(known: Knowledge, view: int, score: float) -> float:
    size = abs(score)
    if size <= U:
        return normal_p_value(view, score)
    tail = known.tails[tail_of(view, score)]
    kept = _kept(known, tail)
    _weigh_shapes(known, view, score)
    single = _as_single(known, view, size)
    lightest, smooth = shapes.student_survival(single, _freedom(known, view)), 0.0
    for k in range(SHAPES):
        smooth += known.weights[k] * (shapes.survival(single, k) if _is_own(known, k) else lightest)
    smooth *= _rate(known, view, tail.count * kept)
    if smooth > _FAR_FROM_ALARM * known.level:
        return float(smooth)
    if recurrence.excuse_for(tail, size, kept) >= 0:
        return min(_FAR_FROM_ALARM * known.level, 1.0)
    recurring = kept * recurrence.count(tail, size) / known.crests.exposure
    return float(smooth + ROUTINE[known.of_counts] * recurring)


@lean_kernel
def _as_single(known: Knowledge, view: int, size: float) -> float:
    """The single score that is as rare as this crest, which is the largest of several.

    Of a window's normal scores beyond x, the share x^2 / (x^2 + 0.9 (L - 1)) are crests. Without
    this, a long history of normal data would speak for a heavier shape. Counts are too
    coarse for that formula.
    """
    if known.of_counts or not ALONE < view < WINDOWS:
        return size
    overlap, squared = _OVERLAP * (LENGTHS[view] - 1), size * size
    return float(
        size - math.log(squared * (U * U + overlap) / (U * U * (squared + overlap))) / size
    )


@lean_kernel
def _kept(known: Knowledge, tail: Record) -> float:
    return kept_since(tail.updated, known.crests.steps, known.memory)


@lean_kernel
def kept_since(updated: float, steps: float, memory: float) -> float:
    return math.exp(min(updated - steps, 0.0) / (_MEMORIES * memory))


@lean_kernel
def _rate(known: Knowledge, view: int, count: float) -> float:
    usual = RATES[view]
    seen = (count + _RATE_PRIOR_STEPS * usual) / (known.crests.exposure + _RATE_PRIOR_STEPS)
    return float(max(seen, usual))


@lean_kernel
def _freedom(known: Knowledge, view: int) -> float:
    return 1e6 if view == STUCK else min(known.freedom, 1e6)


@lean_kernel
def _is_own(known: Knowledge, k: int) -> bool:
    return bool(FREEDOMS[k] < known.freedom)


@lean_kernel
def _weigh_shapes(known: Knowledge, view: int, score: float) -> None:
    tail, priors, weights = tail_of(view, score), known.priors[view], known.weights
    pooled, own = known.pool.fits[tail], known.tails[tail].fits
    unlike = min(max((_FEW_STREAMS / known.pool.streams) ** 2, _LEAST_UNLIKE[known.of_counts]), 1.0)
    of_pool = total = 0.0
    for k in range(SHAPES):
        of_pool += priors[k] * pooled[k]
    for k in range(SHAPES):
        weights[k] = priors[k] * (unlike + (1 - unlike) / of_pool * pooled[k]) * own[k]
        total += weights[k]
    for k in range(SHAPES):
        weights[k] /= total


@lean_kernel
def learn(known: Knowledge, views: Record, in_episode: bool, adopted: bool) -> None:
    """An episode is one excursion. One that was adopted was real, and says nothing of shapes."""
    if not known.of_counts:
        unrest.learn(known.crests.unrest, views, known.memory)
    crests, scores, left = known.crests.crests, views.scores, known.crests.open
    for view in range(VIEWS if views.reach > U else 0):
        left |= int(abs(scores[view]) > U) << view
    known.crests.open = 0
    while left:
        view, left = lowest_bit(left), left & (left - 1)
        score, crest = scores[view], crests[view]
        if crest and not in_episode and (adopted or score * math.copysign(1.0, crest) < _OVER):
            _note_peak(known, view, crest, adopted)
            crests[view] = crest = 0
        if abs(score) > max(U, abs(crest)) and not adopted:
            crests[view] = score
        known.crests.open |= int(crests[view] != 0) << view


@lean_kernel
def _note_peak(known: Knowledge, view: int, peak: float, was_real: bool) -> None:
    which, size = tail_of(view, peak), abs(peak)
    tail, weights = known.tails[which], known.weights
    kept, freedom = _kept(known, tail), _freedom(known, view)
    changes = min(_CHANGES_PER_FALSE_ALARM * known.level, _MOST_CHANGES)
    real = min(changes / _rate(known, view, tail.count * kept), 0.5)
    # A real change's size has a density that starts at 0 and ends like Cauchy's.
    of_change = real * 4 * U * (size - U) / (size + U) ** 3 + 1e-300
    single = _as_single(known, view, size)
    lightest = (1 - real) * shapes.student_density(single, freedom)
    _weigh_shapes(known, view, peak)
    of_normal, of_tail = weights[0] * lightest, 0.0
    for k in range(SHAPES):
        density = (1 - real) * shapes.density(single, k) if _is_own(known, k) else lightest
        of_tail += weights[k] * density
        weights[k] = density + of_change
    if not was_real:
        _refit(tail.fits, weights, _LEAST_OWN_FIT)
        _refit(known.pool.fits[which], weights, _LEAST_POOLED_FIT)
    tail.count, tail.updated = (
        tail.count * kept + of_tail / (of_tail + of_change),
        known.crests.steps,
    )
    unexplained = 1 - of_normal / (of_tail + of_change)
    is_worth_keeping = unexplained > _WORTH_KEEPING[known.of_counts]
    known.crests.with_peaks |= int(is_worth_keeping) << which
    recurrence.keep(tail, size, unexplained * is_worth_keeping, kept)


@lean_kernel
def _refit(fits: Record, likelihoods: Floats, least: float) -> None:
    best = 0.0
    for k in range(SHAPES):
        best = max(best, fits[k] * likelihoods[k])
    for k in range(SHAPES):
        fits[k] = max(fits[k] * likelihoods[k] * (1 / best), least)
