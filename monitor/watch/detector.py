"""One watched stream, observation by observation.

1. The baseline, known or learned from the past alone, forecasts the observation.
2. Bets on changes of several sizes each pay a likelihood ratio e. A bet keeps Shiryaev and
   Roberts's sum over all start times, R <- (R + 1) e, and the evidence is the mean of those sums.
3. When the evidence reaches the threshold, an alarm opens. The baseline stops learning, and goes
   back to the level and noise that it knew before the change began.
4. The alarm is resolved when the observations again favour the baseline over the change. If that
   takes `adapt_after` observations, a successor that learned from them becomes the baseline.
5. The sums start again from zero.
"""

import math

from monitor.compiled import Codes, Floats, lean_kernel, prefetch
from monitor.stats.base import DETAIL, ESTIMATE, STATISTIC, VALUE, WEIGHT, N, P
from monitor.watch import forecasts, noise
from monitor.watch.bets import count_log_ratio, count_payoffs, normal_payoffs
from monitor.watch.forecasts import Forecast, plain_variance
from monitor.watch.layout import (
    BASELINE,
    BETS,
    BUSY_WIDTH,
    E_VALUE,
    LEVEL,
    NOISE_SUMS,
    PER_SIDE,
    RATE,
    SIZES,
    SPANS,
    STREAM,
    STREAM_WIDTH,
    Record,
)
from monitor.watch.layout import WEIGHT as NOISE_WEIGHT
from monitor.watch.pool import contribute
from monitor.watch.regression import fill_features
from monitor.watch.tails import expire_peaks, note_peak

TIME, PRIMING = 2, 3
"""Further columns of `values`. Alarms in priming data are not announced."""
EVENT, EPISODE, ONSET_N, ONSET_TIME, EXPECTED, OBSERVED, PHASE = range(DETAIL, DETAIL + 7)
DETAIL_SIZE = 7
NOTHING, ALARM, RECOVERED, NEW_NORMAL = range(4)
WARMING_UP, WATCHING, OPEN = range(3)

_RECOVERY_NEEDED, _MOST_RECOVERY_AT_ONCE = 5.0, 1.25
_LARGEST_RECOVERY_SIZE = 2.0
_SUSPICIOUS = 20.0
_REVIEW_EVERY = 8
_FIRST_SCORED = 10
_SUCCESSOR_NOISE_WEIGHT = 10.0
_BASELINE_AT, _SUCCESSOR_AT = (STREAM.fields[name][1] // 8 for name in ("baseline", "successor"))  # type: ignore[index]
_BASELINE_WIDTH = BASELINE.itemsize // 8


@lean_kernel
def watch(
    streams: Record,
    state: Floats,
    slots: Codes,
    values: Floats,
    looks: Floats,
    all_settings: Record,
    cycles: Floats,
    pool: Floats,
    scratch: tuple[Floats, Floats, Floats],
) -> None:
    """`streams` is `state` seen as records. After them, a row holds two seasonal fits."""
    features, gains, payoffs = scratch
    settings, size, fit_width = all_settings[0], len(features), (state.shape[1] - STREAM_WIDTH) // 2
    for i in range(len(slots)):
        # Among many streams, waiting for a row would take longer than working on it.
        prefetch(state[slots[min(i + 2, len(slots) - 1)]], 0, BUSY_WIDTH)
        stream, row, look = streams[slots[i]], state[slots[i]], looks[i]
        value, weight, time = values[i, VALUE], values[i, WEIGHT], values[i, TIME]
        if settings.kind != LEVEL and weight == 0 and (settings.learned or value == 0):
            look[N] = 0  # Nothing was at risk, so there is nothing to learn.
            continue
        stream.n += 1
        fill_features(cycles, stream.n, time, features)
        fit = row[STREAM_WIDTH : STREAM_WIDTH + fit_width]
        value -= weight if settings.kind == LEVEL else 0.0
        forecast = _forecast(stream.baseline, fit, features, gains, value, weight, settings, pool)
        per = weight if settings.kind == RATE else 1.0
        excess, event = (value - forecast.mean) / per, NOTHING
        if stream.side:
            event = _continue_alarm(stream, value, weight, excess, forecast, settings)
            if settings.learned:
                later = row[STREAM_WIDTH + fit_width :]
                ahead = _forecast(
                    stream.successor, later, features, gains, value, weight, settings, pool
                )
                _learn(stream.successor, later, gains, value, weight, ahead, settings, pool)
                noise.copy_noise(stream.successor.noise, stream.successor.settled)
        else:
            score = _settle_bets(stream, value, weight, forecast, settings, payoffs)
            _accumulate(stream, payoffs, excess, time, settings)
            if stream.evidence >= settings.threshold:
                _open_alarm(stream, row, size, value, forecast, settings)
            elif settings.learned:
                _learn(stream.baseline, fit, gains, value, weight, forecast, settings, pool)
                _review(stream, score, payoffs, time, settings, pool)
        _report(stream, look, event, values[i, PRIMING] > 0)
        if settings.learned and not stream.warm:
            look[PHASE] = WARMING_UP
        offset = weight if settings.kind == LEVEL else 0.0
        look[EXPECTED], look[OBSERVED] = forecast.mean / per + offset, value / per + offset
        if event != NOTHING:
            _close_alarm(stream, row, event, pool)


@lean_kernel
def _forecast(
    baseline: Record,
    fit: Floats,
    features: Floats,
    gains: Floats,
    value: float,
    weight: float,
    settings: Record,
    pool: Floats,
) -> Forecast:
    if settings.learned and settings.kind == LEVEL:
        return forecasts.forecast_level(baseline, fit, features, gains, value)
    if settings.learned:
        return forecasts.forecast_count(
            baseline, fit, features, gains, value, weight, settings.kind, pool
        )
    if settings.kind == LEVEL:
        mean, variance = settings.null, settings.sd**2
    else:
        mean = settings.null * weight
        variance = plain_variance(mean, weight, settings.kind)
    return Forecast(mean, variance, mean, variance, 0.0, 0.0, 0.0)


@lean_kernel
def _learn(
    baseline: Record,
    fit: Floats,
    gains: Floats,
    value: float,
    weight: float,
    forecast: Forecast,
    settings: Record,
    pool: Floats,
) -> None:
    if settings.kind == LEVEL:
        forecasts.learn_level(baseline, fit, gains, value, forecast, settings)
    else:
        forecasts.learn_count(baseline, fit, gains, value, weight, forecast, settings, pool)


@lean_kernel
def _settle_bets(
    stream: Record,
    value: float,
    weight: float,
    forecast: Forecast,
    settings: Record,
    payoffs: Floats,
) -> float:
    """Fill in each bet's payoff, and give the observation's standard score."""
    mean, variance = forecast.next_mean, forecast.next_variance
    if settings.kind == E_VALUE:
        payoffs[:] = min(value, 1e40)
        return 0.0
    if settings.kind == LEVEL:
        score = (value - mean) / settings.sd
        if settings.learned:
            surprise = forecasts.innovation(value, forecast)
            score = forecasts.level_score(stream.baseline, surprise, variance, settings.memory)
        normal_payoffs(score, payoffs)
        return float(score)
    if settings.kind == RATE and 2 * mean > weight:  # The rarer outcome has the longer tail.
        count_payoffs(weight - value, weight - mean, variance, 0, payoffs)
        for j in range(PER_SIDE):
            payoffs[j], payoffs[PER_SIDE + j] = payoffs[PER_SIDE + j], payoffs[j]
    else:
        count_payoffs(value, mean, variance, int(settings.sign), payoffs)
    return forecasts.pearson(value, mean, variance)


@lean_kernel
def _accumulate(
    stream: Record, payoffs: Floats, excess: float, time: float, settings: Record
) -> None:
    if settings.learned and not stream.warm:
        return
    first = PER_SIDE if settings.sign < 0 else 0
    end = PER_SIDE if settings.sign > 0 else BETS
    # With no branch and no running total in it, this loop is compiled to vector instructions.
    learned = settings.learned > 0
    for j in range(first, end):
        discount, best = stream.discounts[j], stream.bests[j]
        length, so_far, onset = stream.lengths[j], stream.excesses[j], stream.onset_times[j]
        payoff, fresh = payoffs[j] * (discount if learned else 1.0), best <= 1
        stream.sums[j] = (stream.sums[j] + 1) * payoff
        stream.bests[j] = max(best, 1.0) * payoff
        stream.lengths[j] = (0.0 if fresh else length) + 1
        stream.excesses[j] = (0.0 if fresh else so_far) + excess
        stream.onset_times[j] = time if fresh else onset
    total = 0.0
    for j in range(first, end):
        total += stream.sums[j]
    stream.evidence = total / (end - first)


@lean_kernel
def _review(
    stream: Record, score: float, payoffs: Floats, time: float, settings: Record, pool: Floats
) -> None:
    """Bring what was learned into use, but not while it could be the very change we look for."""
    baseline = stream.baseline
    if baseline.seen == 1:
        stream.first_time = time
    count = min(baseline.noise[NOISE_WEIGHT], baseline.seen - _FIRST_SCORED)
    if count >= 1:
        noise.note_score(baseline, min(max(score, -4.0), 4.0), payoffs, 1 / count)
    suspicion = 0.0
    for j in range(2, PER_SIDE):
        suspicion = max(suspicion, stream.bests[j], stream.bests[PER_SIDE + j])
    if suspicion < _SUSPICIOUS:
        if settings.kind != LEVEL:
            contribute(baseline, pool)
        noise.copy_noise(baseline.noise, baseline.settled)
        baseline.settled_flat = baseline.flat
    stream.recent_alarms *= 1 - 1 / settings.memory
    if stream.warm and int(baseline.seen) % _REVIEW_EVERY:
        return
    long_enough = not time - stream.first_time < settings.warmup_time
    stream.warm = stream.warm or (baseline.seen >= settings.warmup and long_enough)
    if stream.warm:
        _revise_discounts(stream, pool)
        expire_peaks(baseline, settings.memory)
    else:  # A season that was not yet trusted would be learned as noise, and so stay hidden.
        baseline.season_share = 1.0


@lean_kernel
def _revise_discounts(stream: Record, pool: Floats) -> None:
    """Each bet's payoffs are scaled down, so that this stream's own past could not win it."""
    baseline, calm = stream.baseline, True
    excesses = noise.wandering(baseline, pool)
    for j in range(PER_SIDE):
        discount = noise.discount(excesses, j)
        for bet in (j, PER_SIDE + j):
            if stream.bests[bet] < _SUSPICIOUS / 4:
                stream.discounts[bet] = discount / max(1.0, baseline.mean_payoffs[bet])
            calm &= stream.bests[bet] < _SUSPICIOUS
    if calm:
        for i in range(len(SPANS)):
            stream.calm_wander[i] = baseline.wander[i]


@lean_kernel
def _open_alarm(
    stream: Record, row: Floats, size: int, value: float, forecast: Forecast, settings: Record
) -> None:
    leader = 0
    for j in range(BETS):
        leader = j if stream.bests[j] > stream.bests[leader] else leader
    stream.episode += 1
    stream.side = 1 if leader < PER_SIDE else -1
    stream.size = min(0.75 * SIZES[leader % PER_SIDE], _LARGEST_RECOVERY_SIZE)  # It may overshoot.
    stream.episode_length, stream.episode_excess = stream.lengths[leader], stream.excesses[leader]
    stream.onset_time = stream.onset_times[leader]
    stream.recovery_length = stream.recovery_excess = 0
    stream.recovery = stream.open_for = stream.announced = 0
    if not settings.learned:
        return
    baseline, successor = stream.baseline, stream.successor
    # A spike that keeps coming back is part of the stream, so its second alarm teaches the tail.
    peak = forecasts.innovation(value, forecast)
    if settings.kind == LEVEL and stream.recent_alarms > 0.5 and peak * stream.alarm_peak > 0:
        note_peak(baseline, int(peak < 0), min(abs(peak), abs(stream.alarm_peak)))
    stream.alarm_peak, stream.recent_alarms = peak, stream.recent_alarms + 1
    if stream.recent_alarms < 2:
        noise.copy_noise(baseline.settled, baseline.noise)
        for i in range(len(SPANS)):
            baseline.wander[i] = stream.calm_wander[i]
    baseline.smoothed[:] = 0
    if size > 1:
        row[STREAM_WIDTH] += baseline.settled_flat - baseline.flat
    baseline.flat = baseline.settled_flat
    fit_width = (len(row) - STREAM_WIDTH) // 2
    for i in range(_BASELINE_WIDTH):
        row[_SUCCESSOR_AT + i] = row[_BASELINE_AT + i]
    for i in range(STREAM_WIDTH, STREAM_WIDTH + fit_width):
        row[i + fit_width] = row[i]
    forecasts.forget_level(successor, row[STREAM_WIDTH + fit_width :], size, settings.kind)
    kept = min(1.0, _SUCCESSOR_NOISE_WEIGHT / (successor.noise[NOISE_WEIGHT] + 1))
    for i in range(NOISE_SUMS):
        successor.noise[i] *= kept
    successor.previous = 0


@lean_kernel
def _continue_alarm(
    stream: Record, value: float, weight: float, excess: float, forecast: Forecast, settings: Record
) -> int:
    """Page's test the other way round: the baseline against the change."""
    size, mean, variance = stream.side * stream.size, forecast.mean, forecast.variance
    if settings.kind == E_VALUE:
        for_change = math.log(value) if value > 0 else -math.inf
    elif settings.kind == LEVEL:
        score = (value - mean) / math.sqrt(variance) if value != mean else 0.0
        for_change = size * (score - size / 2)
    elif settings.kind == RATE and 2 * mean > weight:
        for_change = count_log_ratio(weight - value, weight - mean, variance, -size)
    else:
        for_change = count_log_ratio(value, mean, variance, size)
    if settings.learned:
        for_change /= min(noise.long_run_factor(noise.correlation(stream.baseline)), 8.0)
        level = settings.kind == LEVEL
        stream.baseline.previous = (
            value - mean if level else forecasts.pearson(value, mean, variance)
        )
    stream.recovery = max(0.0, stream.recovery + min(-for_change, _MOST_RECOVERY_AT_ONCE))
    stream.open_for += 1
    stream.episode_length += 1
    stream.episode_excess += excess
    stream.recovery_length = stream.recovery_length + 1 if stream.recovery else 0
    stream.recovery_excess = stream.recovery_excess + excess if stream.recovery else 0
    # A long change has many chances to look over by luck, so it is asked for more.
    if stream.recovery >= _RECOVERY_NEEDED + math.log(max(1.0, stream.open_for / 4)):
        return RECOVERED
    recovering = stream.recovery > _MOST_RECOVERY_AT_ONCE
    lasting = settings.learned and stream.open_for >= settings.adapt_after and not recovering
    return NEW_NORMAL if lasting else NOTHING


@lean_kernel
def _report(stream: Record, look: Floats, event: int, priming: bool) -> None:
    if event != NOTHING:
        look[EVENT] = event if stream.announced else NOTHING
    elif stream.side and not stream.announced and not priming:
        look[EVENT], stream.announced = ALARM, 1
    is_open = stream.side != 0
    look[N], look[P], look[STATISTIC] = stream.n, 1 / max(stream.evidence, 1.0), stream.evidence
    # The observations that show a recovery are no part of the change.
    changed_for = stream.episode_length - stream.recovery_length
    look[ESTIMATE] = (
        (stream.episode_excess - stream.recovery_excess) / changed_for if is_open else math.nan
    )
    look[EPISODE], look[ONSET_TIME] = stream.episode, stream.onset_time
    look[ONSET_N] = stream.n - stream.episode_length + 1
    look[PHASE] = OPEN if is_open and event == NOTHING else WATCHING


@lean_kernel
def _close_alarm(stream: Record, row: Floats, event: int, pool: Floats) -> None:
    stream.side = stream.evidence = 0
    stream.sums[:] = 0
    stream.bests[:] = 0
    if event == NEW_NORMAL:
        fit_width = (len(row) - STREAM_WIDTH) // 2
        for i in range(_BASELINE_WIDTH):
            row[_BASELINE_AT + i] = row[_SUCCESSOR_AT + i]
        for i in range(STREAM_WIDTH, STREAM_WIDTH + fit_width):
            row[i] = row[i + fit_width]
        _revise_discounts(stream, pool)
