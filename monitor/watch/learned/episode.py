"""Stage 4: the life of a change. No other stage knows of alarms.

    calm --> suspected --> alarm --> calm
               |             |
               +--> calm     +--> a fresh alarm, if a far larger change comes

An episode is suspected when a view is far out, and is an alarm once a view's p-value reaches its
level. Both keep the baseline from learning. It ends when the observations again favour the
baseline over the change. One that lasts `adapt_after` observations is adopted as the new normal,
but a stuck value never is.
"""

import math
from typing import NamedTuple

from monitor.compiled import lean_kernel
from monitor.watch import looks
from monitor.watch.laws import LEVEL
from monitor.watch.learned import onset
from monitor.watch.learned.settings import Settings
from monitor.watch.learned.views.names import (
    ALONE,
    JUMP,
    LENGTHS,
    NOISIER,
    QUIETER,
    SHORT_WINDOWS,
    STUCK,
    VIEWS,
)
from monitor.watch.records import Record, record

CALM, SUSPECTED, ALARMED, ANNOUNCED, CONFIRMED, DISMISSED = range(6)
"""Values of `state`. An alarm in priming data waits to be announced. The last two are for one that
an operator has marked: as real, which is never adopted, or as false, which goes on in silence."""

EPISODE = record(number="i4", state="i4")
DETAILS = record(
    "age",  # In observations, but for those in which it was stuck.
    "evidence",
    "needed",
    "recent_expected",
    "recent_excess",
    side="f4",
    size="f4",  # Of the change, in sds.
    peak="f4",  # The largest recent residual.
    recovery="f4",
    found_by="i4",
    change="i4",
    whole=onset.STRETCH,
    recovering=onset.STRETCH,  # The end of it, which is no part of the change.
    expected=("f8", onset.RECENT),
)

SUSPICIOUS = 4.5
"""A normal score passes it about once in 150,000, so holding back such data biases nothing."""
_SUSPICIOUS_JUMP = 10.0
"""In the warm-up, when no scale can be trusted yet, only this is."""
_FAR_LARGER = 3.0
"""Times the largest recent residual of the open episode."""
_PEAK_KEPT = 1 - 1 / 32
"""At each observation, or a violent start would hide all that comes later in a long shift."""
_SETTLING = 3
"""A change may take this many observations to reach its size."""
_MOST_RECOVERY_AT_ONCE = 1.25
_RECOVERY_NEEDED = (5.0, 2.4)
"""In log likelihood: four ordinary levels in a row, or two counts, whose steps are often weeks."""
_LARGEST_SIZE = 3.0
"""In sds. However large a change was, a stream must come well back to have recovered."""
LONGEST_SPIKE = 3
_NOISY, _FAR_OUT = 3.5, 2.5
"""Scores: more spread than one outlier gives, and a residual that comes once in 160."""


class Finding(NamedTuple):
    """The view with the most evidence: its share of the level over its p-value."""

    found_by: int
    evidence: float
    needed: float


@lean_kernel
def is_fresh_alarm(episode: Record, finding: Finding) -> bool:
    return bool(finding.evidence >= finding.needed and episode.state < ALARMED)


@lean_kernel
def is_open(episode: Record) -> bool:
    return bool(ALARMED <= episode.state < DISMISSED)


@lean_kernel
def opening_view(
    episode: Record, details: Record, views: Record, finding: Finding, warm: bool
) -> int:
    """The view that begins an episode at this observation, or -1."""
    if not is_fresh_alarm(episode, finding):
        return _suspect(views, warm)
    if episode.state == SUSPECTED and _accounts_for(details, views, finding.found_by):
        return -1
    return finding.found_by


@lean_kernel
def follow(
    episode: Record,
    details: Record,
    trail: Record,
    views: Record,
    finding: Finding,
    opening: int,
    settings: Settings,
) -> None:
    """Begin an episode at the `opening` view, if any. A finding may make it an alarm."""
    is_alarm = is_fresh_alarm(episode, finding)
    if opening >= 0:
        _begin(episode, details, trail, views, opening)
    if not settings.sign:
        _reconsider(details, trail, views)
    if is_alarm:
        _raise_alarm(episode, details, finding)


@lean_kernel
def _suspect(views: Record, warm: bool) -> int:
    """The view that is far out, or -1. One outlier is only capped, and a slow drift is learned."""
    scores = views.scores
    if not warm:
        return JUMP if abs(scores[JUMP]) > _SUSPICIOUS_JUMP else -1
    furthest, most = -1, SUSPICIOUS
    for view in range(1, VIEWS if views.reach > most else 0):
        if (view < SHORT_WINDOWS or view > JUMP) and abs(scores[view]) > most:
            furthest, most = view, abs(scores[view])
    return furthest


@lean_kernel
def new_part(details: Record, residual: float) -> float:
    """If this residual is far larger, the share of it that the episode does not account for."""
    same_way = residual * details.side > 0 or details.found_by >= NOISIER
    least = details.peak * (_FAR_LARGER if same_way else 1.0)
    if details.age < _SETTLING or abs(residual) < least:
        return 0.0
    return float(1 - details.peak / abs(residual)) if same_way else 1.0


@lean_kernel
def _accounts_for(details: Record, views: Record, view: int) -> bool:
    """Whether a suspected episode is the change that this view has now found."""
    if max(view, details.found_by) >= NOISIER:
        return bool(view == details.found_by)
    return bool(views.scores[view] * details.side > 0 and not new_part(details, views.residual))


@lean_kernel
def _begin(episode: Record, details: Record, trail: Record, views: Record, view: int) -> None:
    """The latest observation is left for `extend` to add."""
    episode.state, details.found_by = SUSPECTED, view
    details.side = math.copysign(1.0, views.scores[view])
    details.size = abs(views.scores[view]) / math.sqrt(LENGTHS[view])
    details.age = details.recovery = details.recovering.length = details.recovering.excess = 0
    details.peak, details.change = 1.0, looks.SPIKE
    _date(details, trail, views, view)


@lean_kernel
def _date(details: Record, trail: Record, views: Record, view: int) -> None:
    onset.date(trail, views.seen, view, details.side, details.whole)
    details.whole.length -= 1
    details.whole.excess -= trail.excesses[views.seen % onset.RECENT]


@lean_kernel
def _raise_alarm(episode: Record, details: Record, finding: Finding) -> None:
    episode.state = ALARMED
    episode.number += 1
    details.evidence, details.needed = finding.evidence, finding.needed
    details.recovery = 0


@lean_kernel
def extend(
    details: Record, views: Record, expected: float, excess: float, settings: Settings, judged: bool
) -> None:
    """Page's test the other way round: the baseline against the change."""
    details.age += not (is_stuck(views) and details.age >= _SETTLING)
    kept = _PEAK_KEPT if details.found_by < NOISIER else 1.0
    details.peak = max(details.peak * kept, abs(views.residual), 1.0)
    details.expected[views.seen % onset.RECENT] = expected
    gain = 1 / min(details.age, settings.adapt_after / 4)
    details.recent_expected += gain * (expected - details.recent_expected)
    details.recent_excess += gain * (excess - details.recent_excess)
    if judged:
        details.recovery = max(details.recovery + _for_recovery(details, views), 0.0)
    details.whole.length += 1
    details.whole.excess += excess
    recovering = details.recovering
    recovering.length = recovering.length + 1 if details.recovery else 0
    recovering.excess = recovering.excess + excess if details.recovery else 0
    if not details.recovery and not _was_frozen(details):
        details.change = _change(details, views)


@lean_kernel
def _reconsider(details: Record, trail: Record, views: Record) -> None:
    """Whichever view saw it first, noise goes far out on both sides, and a shift stays on one."""
    if details.found_by == NOISIER:
        side, least = math.copysign(1.0, views.residual), math.inf
        for count in range(1, _SETTLING + 2):
            least = min(least, side * trail.residuals[(views.seen + 1 - count) % onset.RECENT])
            if count > 1 and least * math.sqrt(count) > 2 * _FAR_OUT:
                details.found_by, details.side, details.size = ALONE, side, least
                details.recovery = 0
                if details.age == 0:
                    _date(details, trail, views, ALONE)
                return
    elif details.found_by < NOISIER and views.scores[NOISIER] > _NOISY:
        for residual in trail.residuals:
            if residual * details.side < -_FAR_OUT and details.peak < _FAR_LARGER * _NOISY:
                details.found_by, details.side, details.recovery = NOISIER, 1.0, 0.0
                return


@lean_kernel
def is_stuck(views: Record) -> bool:
    return bool(views.scores[STUCK] > SUSPICIOUS)


@lean_kernel
def _was_frozen(details: Record) -> bool:
    """An outage or a stuck value keeps its name, whatever the way back looks like."""
    return bool(details.change >= looks.STUCK and details.whole.length > LONGEST_SPIKE)


@lean_kernel
def _for_recovery(details: Record, views: Record) -> float:
    if details.found_by == STUCK:
        return 0.0 if views.runs.length else math.inf
    if is_stuck(views):
        return -math.inf
    if details.found_by >= NOISIER:
        return min(-onset.for_spread(views.squared_jump, details.side), _MOST_RECOVERY_AT_ONCE)
    # The view could not have found a change much smaller than this.
    least = min(1.0, _LARGEST_SIZE / math.sqrt(LENGTHS[details.found_by]))
    size, score = min(max(details.size, least), _LARGEST_SIZE), details.side * views.scores[ALONE]
    details.size += (score - details.size) / (details.age + _SETTLING + 1)
    return float(min(size * (size / 2 - score), _MOST_RECOVERY_AT_ONCE))


@lean_kernel
def _change(details: Record, views: Record) -> int:
    if details.found_by in (NOISIER, QUIETER) and not is_stuck(views):
        return looks.NOISIER if details.found_by == NOISIER else looks.QUIETER
    fell = details.found_by == STUCK or (details.side < 0 and details.recent_expected > 0)
    if fell and views.runs.value == 0:
        return looks.OUTAGE
    if details.found_by == STUCK or is_stuck(views):
        return looks.STUCK
    return looks.SPIKE if details.whole.length <= LONGEST_SPIKE else looks.SHIFT


@lean_kernel
def has_recovered(details: Record, kind: float) -> bool:
    """A long change has many chances to look over by luck, so it is asked for more."""
    needed = _RECOVERY_NEEDED[int(kind != LEVEL)] + math.log(max(1.0, details.age / 4))
    return bool(details.recovery >= needed)


@lean_kernel
def has_lasted(details: Record, span: float) -> bool:
    return bool(
        details.age >= max(span, onset.RECENT) and details.recovery <= _MOST_RECOVERY_AT_ONCE
    )


@lean_kernel
def mean_excess(details: Record) -> float:
    whole, recovering = details.whole, details.recovering
    return float((whole.excess - recovering.excess) / max(whole.length - recovering.length, 1))
