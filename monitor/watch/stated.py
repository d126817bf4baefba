"""Watches a stream against a stated baseline. Its bound on false alarms is exact.

1. Bets on changes of several sizes each pay a likelihood ratio e. A bet keeps Shiryaev and
   Roberts's sum over all start times, R <- (R + 1) e, and the evidence is the mean of those sums.
2. When the evidence reaches the threshold, an alarm opens.
3. It is resolved when the observations again favour the baseline over the change.
4. The sums start again from zero.
"""

import math

from monitor.compiled import Codes, Floats, lean_kernel
from monitor.stats.base import ESTIMATE, STATISTIC, VALUE, WEIGHT, N, P
from monitor.watch import looks as told
from monitor.watch.bets import (
    BETS,
    PER_SIDE,
    SIZES,
    count_log_ratio,
    count_payoffs,
    normal_payoffs,
)
from monitor.watch.clock import FATE, THRESHOLD
from monitor.watch.laws import E_VALUE, LEVEL, RATE, plain_variance
from monitor.watch.looks import ALARM, NOTHING, PRIMING, RECOVERED, TIME
from monitor.watch.records import Record, record
from monitor.watch.timeline.ledger import CORRECTION, ORDINARY

_FOR_EACH_BET = ("f8", BETS)
STREAM = record(
    "n",
    "threshold",  # The one in whose units the sums are.
    "episode",
    "side",  # 1 or -1 while an alarm is open, and otherwise 0.
    "announced",
    "evidence",
    "size",  # Of the bet against which recovery is judged.
    "recovery",
    "open_for",
    "episode_length",
    "episode_excess",
    "recovery_length",
    "recovery_excess",
    "onset_time",
    sums=_FOR_EACH_BET,  # Shiryaev and Roberts's statistic.
    bests=_FOR_EACH_BET,  # Page's statistic, which dates the onset.
    lengths=_FOR_EACH_BET,
    excesses=_FOR_EACH_BET,
    onset_times=_FOR_EACH_BET,
)
SETTINGS = record("kind", "sign", "null", "sd")

_RECOVERY_NEEDED, _MOST_RECOVERY_AT_ONCE = 5.0, 1.25
"""In log likelihood. So a recovery takes odds of 150 to 1, and at least four observations."""
_LARGEST_RECOVERY_SIZE = 2.0


@lean_kernel
def watch(
    streams: Record,
    slots: Codes,
    values: Floats,
    ticks: Floats,
    looks: Floats,
    all_settings: Record,
    payoffs: Floats,
) -> None:
    settings = all_settings[0]
    for i in range(len(slots)):
        stream, tick, look = streams[slots[i]], ticks[min(i, len(ticks) - 1)], looks[i]
        value, weight = values[i, VALUE], values[i, WEIGHT]
        if tick[FATE] or (settings.kind != LEVEL and weight == 0 and value == 0):
            continue  # It was refused, or nothing was at risk.
        stream.n += 1
        offset, per = 0.0, weight if settings.kind == RATE else 1.0
        if settings.kind == LEVEL:
            offset, mean, variance = weight, settings.null, settings.sd**2
        else:
            mean = settings.null * weight
            variance = plain_variance(mean, weight, settings.kind)
        value -= offset
        excess, event = (value - mean) / per, NOTHING
        if stream.side:
            for_change = _for_change(stream, value, mean, variance, weight, settings)
            event = _continue_alarm(stream, for_change, excess)
        else:
            _settle_bets(value, mean, variance, weight, settings, payoffs)
            _rescale(stream, tick[THRESHOLD])
            _accumulate(stream, payoffs, excess, values[i, TIME], settings.sign)
            if stream.evidence >= stream.threshold:
                _open_alarm(stream)
        _report(stream, look, event, values[i, PRIMING] > 0)
        look[told.EXPECTED], look[told.OBSERVED] = mean / per + offset, value / per + offset
        look[told.SPREAD] = math.nan if settings.kind == E_VALUE else math.sqrt(variance) / per
        if event != NOTHING:
            start_again(stream)


@lean_kernel
def start_again(stream: Record) -> None:
    stream.side = stream.evidence = 0
    stream.sums[:] = 0
    stream.bests[:] = 0


@lean_kernel
def review(
    values: Floats, ticks: Floats, entries: Record, all_settings: Record, payoffs: Floats
) -> int:
    """Passes on a correction only if it is an alarm on its own, which by Markov's inequality has
    at most its level's chance. Gives how many it took: it stops after such a one."""
    settings = all_settings[0]
    for i in range(len(values)):
        value, weight, entry = values[i, VALUE], values[i, WEIGHT], entries[i]
        if ticks[i, FATE] != CORRECTION or not entry.recent or entry.state != ORDINARY:
            continue
        if settings.kind == LEVEL:
            value, mean, variance = value - weight, settings.null, settings.sd**2
        else:
            mean = settings.null * weight
            variance = plain_variance(mean, weight, settings.kind)
        payoffs[:] = 0
        if settings.kind == LEVEL or weight or value:
            _settle_bets(value, mean, variance, weight, settings, payoffs)
        first, end = PER_SIDE if settings.sign < 0 else 0, PER_SIDE if settings.sign > 0 else BETS
        if payoffs[first:end].sum() >= ticks[i, THRESHOLD] * (end - first):
            ticks[i, FATE] = 0
            return i + 1
    return len(values)


@lean_kernel
def _settle_bets(
    value: float, mean: float, variance: float, weight: float, settings: Record, payoffs: Floats
) -> None:
    if settings.kind == E_VALUE:
        payoffs[:] = min(value, 1e40)
    elif settings.kind == LEVEL:
        normal_payoffs((value - mean) / settings.sd, payoffs)
    elif settings.kind == RATE and 2 * mean > weight:  # The rarer outcome has the longer tail.
        count_payoffs(weight - value, weight - mean, variance, 0, payoffs)
        for j in range(PER_SIDE):
            payoffs[j], payoffs[PER_SIDE + j] = payoffs[PER_SIDE + j], payoffs[j]
    else:
        count_payoffs(value, mean, variance, int(settings.sign), payoffs)


@lean_kernel
def _rescale(stream: Record, threshold: float) -> None:
    """Each start time keeps the share of the budget that it had: R / threshold is what is bet."""
    if 0 < stream.threshold != threshold:
        for j in range(BETS):
            stream.sums[j] *= threshold / stream.threshold
    stream.threshold = threshold


@lean_kernel
def _accumulate(stream: Record, payoffs: Floats, excess: float, time: float, sign: float) -> None:
    first = PER_SIDE if sign < 0 else 0
    end = PER_SIDE if sign > 0 else BETS
    # With no branch and no running total in it, this loop is compiled to vector instructions.
    for j in range(first, end):
        best, payoff = stream.bests[j], payoffs[j]
        length, so_far, onset = stream.lengths[j], stream.excesses[j], stream.onset_times[j]
        fresh = best <= 1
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
def _open_alarm(stream: Record) -> None:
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


@lean_kernel
def _for_change(
    stream: Record, value: float, mean: float, variance: float, weight: float, settings: Record
) -> float:
    """The log likelihood ratio of the open alarm's change against the baseline."""
    size: float = stream.side * stream.size
    if settings.kind == E_VALUE:
        return math.log(value) if value > 0 else -math.inf
    if settings.kind == LEVEL:
        score = (value - mean) / math.sqrt(variance) if value != mean else 0.0
        return size * (score - size / 2)
    if settings.kind == RATE and 2 * mean > weight:
        return count_log_ratio(weight - value, weight - mean, variance, -size)
    return count_log_ratio(value, mean, variance, size)


@lean_kernel
def _continue_alarm(stream: Record, for_change: float, excess: float) -> int:
    """Page's test the other way round: the baseline against the change."""
    stream.recovery = max(0.0, stream.recovery + min(-for_change, _MOST_RECOVERY_AT_ONCE))
    stream.open_for += 1
    stream.episode_length += 1
    stream.episode_excess += excess
    stream.recovery_length = stream.recovery_length + 1 if stream.recovery else 0
    stream.recovery_excess = stream.recovery_excess + excess if stream.recovery else 0
    # A long change has many chances to look over by luck, so it is asked for more.
    needed = _RECOVERY_NEEDED + math.log(max(1.0, stream.open_for / 4))
    return RECOVERED if stream.recovery >= needed else NOTHING


@lean_kernel
def _report(stream: Record, look: Floats, event: int, priming: bool) -> None:
    if event != NOTHING:
        look[told.EVENT] = event if stream.announced else NOTHING
    elif stream.side and not stream.announced and not priming:
        look[told.EVENT], stream.announced = ALARM, 1
    is_open = stream.side != 0
    look[N], look[P], look[STATISTIC] = stream.n, 1 / max(stream.evidence, 1.0), stream.evidence
    # The observations that show a recovery are no part of the change.
    changed_for = stream.episode_length - stream.recovery_length
    look[ESTIMATE] = (
        (stream.episode_excess - stream.recovery_excess) / changed_for if is_open else math.nan
    )
    look[told.EPISODE], look[told.ONSET_TIME] = stream.episode, stream.onset_time
    look[told.ONSET_N], look[told.NEEDED] = stream.n - stream.episode_length + 1, stream.threshold
    look[told.PHASE] = told.OPEN if is_open and event == NOTHING else told.WATCHING
