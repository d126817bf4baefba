"""One watched stream, observation by observation.

    value --> forecast --> views --> calibration --> episode --> looks

Each view has a fixed share of the level, and an alarm opens when one's p-value is within its share.
So if the p-values are right, a step opens a false alarm with a chance of at most the level.
"""

import math

from monitor.compiled import Codes, Floats, lean_kernel, prefetch
from monitor.stats.base import ESTIMATE, STATISTIC, VALUE, WEIGHT, N, P
from monitor.watch import looks as told
from monitor.watch.clock import FATE, HOLIDAY, THRESHOLD
from monitor.watch.laws import LEVEL, RATE
from monitor.watch.learned import calibration, footprint, onset
from monitor.watch.learned import episode as episodes
from monitor.watch.learned.calibration import Knowledge
from monitor.watch.learned.episode import (
    ALARMED,
    ANNOUNCED,
    CALM,
    CONFIRMED,
    DISMISSED,
    SUSPECTED,
    Finding,
)
from monitor.watch.learned.forecast import adoption
from monitor.watch.learned.forecast import baseline as baselines
from monitor.watch.learned.forecast.baseline import FEWEST, Forecast, Model, Parts, Working
from monitor.watch.learned.forecast.smooth import HARMONICS_AT
from monitor.watch.learned.settings import Settings
from monitor.watch.learned.shapes import U
from monitor.watch.learned.views import scores
from monitor.watch.learned.views.names import ALONE, NOISIER, QUIETER, VIEWS
from monitor.watch.looks import NEW_NORMAL, NOTHING, PRIMING, RECOVERED, TIME
from monitor.watch.records import Record, record

STREAM = record(
    "n",
    warm="?",
    baseline=baselines.BASELINE,
    views=scores.SCORES,
    crests=calibration.CRESTS,
    episode=episodes.EPISODE,
    trail=onset.TRAIL,
    details=episodes.DETAILS,
    tails=(calibration.TAIL, calibration.TAILS),
)
BUSY_WIDTH, _TAILS_AT = (STREAM.fields[name][1] // 8 for name in ("details", "tails"))  # type: ignore[index]
"""Every observation uses the first so many floats of the record."""

Rows = tuple[Floats, Record, Record, Record, Record, Record]
"""A table whose rows start with a smooth fit, their other parts by name, and the pools."""
Batch = tuple[Codes, Codes, Floats, Floats, Floats, Floats, Record]
Tables = tuple[Floats, Floats, Floats]
"""For each view, its shares of the level and its shapes' priors. Then room for their weights."""
Progress = tuple[int, int]
"""The next observation to take, and how many footprints were left."""

_MOST_FOR_A_BUDGET = 100
_WARM_UP_POWER = 0.4
"""A stricter budget reaches further into a tail that must first be seen: the warm-up is 16
observations at a level of 1 in 1,000, and 100 at 1 in 100,000."""
_FEWEST_LEVELS = 16
"""Before so many observations, a level's peaks are mostly errors in its noise."""
_LAST_FALSE_START = 4
"""After two false starts, the counts are simply more varied than Poisson's."""
_NEARLY_NORMAL = 3.0
"""A smaller score that is only to be shown takes the normal tail, which costs far less."""
_LARGEST_EVIDENCE = 1e300


@lean_kernel
def warm_up_for(threshold: float, kind: float) -> float:
    return float(min(max(threshold**_WARM_UP_POWER, _fewest(kind)), _MOST_FOR_A_BUDGET))


@lean_kernel
def _fewest(kind: float) -> int:
    return _FEWEST_LEVELS if kind == LEVEL else FEWEST


@lean_kernel
def watch(rows: Rows, batch: Batch, tables: Tables, working: Working, start: int) -> Progress:
    """It stops after the end of a marked alarm, whose lesson comes before the next observation."""
    return _watch(rows, batch, baselines.model_of(working), tables, start)


@lean_kernel
def watch_plain(rows: Rows, batch: Batch, tables: Tables, working: Working, start: int) -> Progress:
    """For levels with no season. Told so, the compiler makes a loop with nothing else in it."""
    model = baselines.model_of(working)
    if len(model.cycles) or len(model.priors) != HARMONICS_AT:
        raise ValueError("it has a season")
    plain = Model(Settings(float(LEVEL), *model.settings[1:]), *model[1:])
    return _watch(rows, batch, plain, tables, start)


@lean_kernel
def _watch(rows: Rows, batch: Batch, model: Model, tables: Tables, start: int) -> Progress:
    state, streams, counts, visits, profiles, pools = rows
    owners, slots, values, ticks, looks, overtaken, footprints = batch
    settings, (shares, priors, weights) = model.settings, tables
    fit_width = len(model.priors) * (len(model.priors) + 1)
    threshold = least = warm_up = 0.0
    ended, end = 0, len(slots)
    for i in range(max(start, 0), len(slots)):
        if i == end:
            break
        # Among many streams, waiting for a row would take longer than working on it.
        prefetch(state[slots[min(i + 4, len(slots) - 1)]], 0, fit_width + BUSY_WIDTH)
        following = slots[min(i + 1, len(slots) - 1)]
        calibration.prefetch_tails(
            state[following], fit_width + _TAILS_AT, streams[following].crests
        )
        slot, tick, look = slots[i], ticks[min(i, len(ticks) - 1)], looks[i]
        stream, value, weight = streams[slot], values[i, VALUE], values[i, WEIGHT]
        if tick[FATE] or (settings.kind != LEVEL and weight == 0):
            continue  # It was refused, or nothing was at risk.
        if tick[THRESHOLD] != threshold:
            threshold = tick[THRESHOLD]
            least = calibration.least_alarming(1 / threshold)
            warm_up = settings.warmup if settings.warmup else warm_up_for(threshold, settings.kind)
        offset = weight if settings.kind == LEVEL else 0.0
        per, value = weight if settings.kind == RATE else 1.0, value - offset
        # No episode can open during a baseline's opening, so the two share some room.
        fit, spare = state[slot, :fit_width], stream.details.expected
        parts = Parts(stream.baseline, fit, visits[slot], profiles[slot], spare)
        stream.n += 1

        forecast = baselines.predict(parts, model, tick, value, weight)
        excess = (value - forecast.mean) / per
        scores.update(stream.views, counts[slot], forecast, values[i, VALUE], weight, settings)
        onset.follow(stream.trail, stream.views, excess, values[i, TIME])
        known = Knowledge(
            stream.crests,
            stream.tails,
            pools[owners[i]],
            priors,
            weights,
            settings.memory,
            forecast.degrees_of_freedom,
            stream.baseline.noise.correlation.used,
            1 / threshold,
            int(settings.kind != LEVEL),
        )
        calibration.begin_step(known)
        if settings.kind == LEVEL:
            calibration.follow_unit(known, forecast.noise / forecast.factor)
        is_ready = stream.baseline.seen >= warm_up
        if not stream.warm and stream.episode.state == CALM and is_ready:
            stream.warm = settings.warmup > 0 or baselines.is_seasoned(parts, model)
        finding = Finding(ALONE, 0.0, threshold)
        if stream.warm or (is_ready and baselines.outdoes_a_week(parts, model, forecast, value)):
            finding = _examine(known, stream.views, shares, least, threshold)

        look[told.EXPECTED], look[told.OBSERVED] = (
            forecast.mean / per + offset,
            value / per + offset,
        )
        look[told.SPREAD] = math.sqrt(forecast.variance) / per
        if _is_overtaken(stream, known, finding, shares):
            _give_way(stream, overtaken[i], finding, look[told.EXPECTED])
            finding = Finding(ALONE, finding.evidence, threshold)
        ending = _live_through(stream, parts, model, finding, forecast.mean / per, excess)
        _report(stream, look, finding)
        _announce(stream.episode, look, ending, values[i, PRIMING] > 0)
        if ending != NOTHING:
            if ending == RECOVERED and stream.episode.state >= ANNOUNCED:
                left, ended = footprints[ended], ended + 1
                footprint.take(left, stream, parts.visits, values[i, TIME])
                left.at, left.mark = i, stream.episode.state - ANNOUNCED
                end = i + 1 if left.mark else end
            _end(stream, parts, model, forecast, weight, ending)
        if stream.baseline.seen > _fewest(settings.kind):
            in_episode = stream.episode.state != CALM
            calibration.learn(known, stream.views, in_episode, ending == NEW_NORMAL)
        if ending != NEW_NORMAL and not tick[HOLIDAY]:
            _learn(stream, parts, model, forecast, value, weight)
    return end, ended


@lean_kernel
def _examine(
    known: Knowledge, views: Record, shares: Floats, least: float, threshold: float
) -> Finding:
    """Of the views that cannot raise an alarm, only the furthest out is worked out, to be shown."""
    seen, best, most, due = views.scores, ALONE, 0.0, min(least, U)
    if views.reach <= due:
        return Finding(best, most, threshold)
    furthest = -1
    for view in range(VIEWS):
        if abs(seen[view]) > due and shares[view, int(seen[view] < 0)] > 0:
            furthest, due = view, abs(seen[view])
    if furthest >= 0 and due <= min(least, _NEARLY_NORMAL):
        share = shares[furthest, int(seen[furthest] < 0)]
        return Finding(furthest, share / calibration.normal_p_value(furthest, due), threshold)
    for view in range(VIEWS if due > least else furthest + 1):
        share = shares[view, int(seen[view] < 0)]
        if view == furthest or (abs(seen[view]) > least and share > 0):
            evidence = min(share / calibration.p_value(known, view, seen[view]), _LARGEST_EVIDENCE)
            if evidence > most:
                best, most = view, evidence
    return Finding(best, most, threshold)


@lean_kernel
def _is_overtaken(stream: Record, known: Knowledge, finding: Finding, shares: Floats) -> bool:
    """Whether what the open alarm does not account for would be an alarm on its own."""
    if stream.episode.state < ALARMED or finding.evidence < finding.needed:
        return False
    if episodes.is_stuck(stream.views):  # Then it is the forecast that has moved.
        return False
    score = stream.views.scores[ALONE] * episodes.new_part(stream.details, stream.views.residual)
    share = shares[ALONE, int(score < 0)] if score else 0.0
    return bool(share > 0 and share >= calibration.p_value(known, ALONE, score) * finding.needed)


@lean_kernel
def _give_way(stream: Record, last_look: Floats, finding: Finding, expected: float) -> None:
    stream.details.whole.length += 1  # Up to this observation, which is no part of its size.
    stream.details.recovering.length += 1
    _report(stream, last_look, finding)
    _announce(stream.episode, last_look, told.OVERTAKEN, False)
    last_look[told.EXPECTED], stream.episode.state = expected, CALM


@lean_kernel
def _live_through(
    stream: Record, parts: Parts, model: Model, finding: Finding, expected: float, excess: float
) -> int:
    """Open or extend an episode. Gives how it ends, if it does."""
    episode, details, views, settings = stream.episode, stream.details, stream.views, model.settings
    is_alarm = episodes.is_fresh_alarm(episode, finding)
    view = -1
    if is_alarm or (episode.state == CALM and stream.baseline.seen >= FEWEST):
        view = episodes.opening_view(episode, details, views, finding, stream.warm)
    if view < 0 and episode.state == CALM:
        return NOTHING
    episodes.follow(episode, details, stream.trail, views, finding, view, settings)
    episodes.extend(details, views, expected, excess, settings, view < 0 and not is_alarm)
    if is_alarm:
        return NOTHING
    if episodes.has_recovered(details, settings.kind):
        return RECOVERED
    if stream.warm:
        # The first of an alarm's observations raised it.
        may_adopt, span = not episodes.is_stuck(views), settings.adapt_after + 1
    else:  # In a first cycle, only a change that outlasts it cannot be the season.
        may_adopt = not len(model.cycles) or parts.visits[len(model.cycles) - 1].held_for >= 1
        span = 0.0 if len(model.cycles) else settings.adapt_after
    # A change that has lasted as long as all that went before has as good a claim to be normal.
    span = min(span, stream.baseline.seen) if episode.state == SUSPECTED else span
    if episode.state >= CONFIRMED:
        span = math.inf if episode.state == CONFIRMED else 0.0
    return NEW_NORMAL if may_adopt and episodes.has_lasted(details, span) else NOTHING


@lean_kernel
def _report(stream: Record, look: Floats, finding: Finding) -> None:
    details, is_open = stream.details, episodes.is_open(stream.episode)
    evidence = details.evidence if is_open else finding.evidence
    evidence *= stream.episode.state != DISMISSED
    look[N], look[P], look[STATISTIC] = stream.n, 1 / max(evidence, 1.0), evidence
    look[told.EPISODE], look[told.NEEDED] = stream.episode.number, finding.needed
    look[told.PHASE] = told.WATCHING if stream.warm else told.WARMING_UP
    look[ESTIMATE] = look[told.ONSET_TIME] = math.nan
    if is_open:
        look[ESTIMATE], look[told.CHANGE] = episodes.mean_excess(details), details.change
        look[told.ONSET_N], look[told.NEEDED] = stream.n - details.whole.length + 1, details.needed
        look[told.ONSET_TIME], look[told.PHASE] = details.whole.time, told.OPEN


@lean_kernel
def _announce(episode: Record, look: Floats, ending: int, priming: bool) -> None:
    if ending != NOTHING and episode.state >= ALARMED:
        look[told.EVENT] = ending if ANNOUNCED <= episode.state < DISMISSED else NOTHING
        look[told.PHASE] = told.WATCHING
    elif episode.state == ALARMED and not priming:
        look[told.EVENT], episode.state = told.ALARM, ANNOUNCED


@lean_kernel
def _end(
    stream: Record, parts: Parts, model: Model, forecast: Forecast, weight: float, ending: int
) -> None:
    details, views, settings = stream.details, stream.views, model.settings
    # A brief suspicion leaves the long windows as they are, or a slow change could never fill them.
    if stream.episode.state >= ALARMED or details.age > onset.RECENT:
        scores.clear(views)
        onset.clear(stream.trail)
    stream.episode.state = CALM
    if ending != NEW_NORMAL:
        return
    afresh = of_spread = details.found_by == NOISIER or details.found_by == QUIETER
    if not stream.warm:
        adoption.forget(parts)
        afresh = True
    elif settings.kind == LEVEL:
        excesses = stream.trail.excesses
        afresh = adoption.adopt_level(parts, model, forecast, details.expected, excesses, of_spread)
    else:
        exposure = min(details.age, settings.adapt_after / 4)
        exposure *= weight if settings.kind == RATE else 1.0
        expected, excess = details.recent_expected, details.recent_excess
        adoption.adopt_count(parts, model, expected, excess, exposure, of_spread)
    scores.clear(views)
    views.residual = 0
    if afresh:
        scores.restart(views, settings)
        stream.crests.unit = 0  # Its peaks keep their size in sds.


@lean_kernel
def _learn(
    stream: Record, parts: Parts, model: Model, forecast: Forecast, value: float, weight: float
) -> None:
    """An episode's first observation is learned too, or every cap would be tighter than it says."""
    if stream.n <= _LAST_FALSE_START and baselines.is_false_start(parts, model, forecast, value):
        adoption.forget(parts)
        scores.clear(stream.views)
        return
    in_episode, details = stream.episode.state != CALM, stream.details
    baselines.note(parts, model, forecast, value, weight, in_episode and details.found_by < NOISIER)
    if not in_episode or details.age <= 1:
        baselines.learn(parts, model, forecast, value, weight)
        scores.learn(stream.views, model.settings, stream.warm)
