"""Heavy tails: a residual is judged against the stream's own largest ones, not only its sd.

Each side keeps its few largest residuals above a threshold. The excesses of their squares are taken
as exponential with an unknown mean, as a normal tail's nearly are, which gives a Lomax forecast for
the next. Where the peaks are more spread out than a normal's, the power falls from 2 to 1.
"""

import math

from monitor.compiled import lean_kernel
from monitor.watch.layout import PEAKS, Record

_LEAST_EXCESS = 0.1
"""In sds. Peaks that happen to be alike must not make the tail look thinner than a normal one."""
_NORMAL_EXCESS, _HEAVY_EXCESS = 0.55, 0.9
"""Mean excesses, in sds, between which the power falls."""
_NEVER_SEEN = 12.0


@lean_kernel
def tail_score(baseline: Record, side: int, size: float, sd: float, count: float) -> float:
    """The highest normal score that this stream's extremes allow for a residual of this size."""
    threshold, held, excess = baseline.threshold[side], 0, 0.0
    for i in range(PEAKS):
        if baseline.peaks[side, i] > 0:
            held += 1
            excess += baseline.peaks[side, i] - threshold
    surprise = math.log((count + 1) / (held + 1))
    if size > threshold:
        heaviness = (excess / (max(held, 1) * sd) - _NORMAL_EXCESS) / (
            _HEAVY_EXCESS - _NORMAL_EXCESS
        )
        power = 2 - min(max(heaviness, 0.0), 1.0) if sd > 0 else 1.0
        floor = threshold**power
        spread = 0.0 if held else (threshold + _LEAST_EXCESS * sd) ** power - floor
        for i in range(PEAKS):
            if baseline.peaks[side, i] > 0:
                spread += (
                    max(baseline.peaks[side, i], threshold + _LEAST_EXCESS * sd) ** power - floor
                )
        if spread <= 0:
            return _NEVER_SEEN
        surprise += max(held, 1) * math.log1p((size**power - floor) / spread)
    return _normal_score(surprise)


@lean_kernel
def _normal_score(surprise: float) -> float:
    """The z whose upper tail is exp(-surprise), to within 0.01 for z above 1."""
    score = math.sqrt(2 * surprise)
    for _ in range(3):
        mills = score / 2 + math.sqrt(score * score / 4 + 0.8)
        score = math.sqrt(max(2 * surprise - math.log(2 * math.pi * mills * mills), 0.25))
    return score


@lean_kernel
def note_peak(baseline: Record, side: int, size: float) -> None:
    if size <= baseline.threshold[side]:
        return
    smallest = 0
    for i in range(PEAKS):
        if baseline.peaks[side, i] < baseline.peaks[side, smallest]:
            smallest = i
    evicted = baseline.peaks[side, smallest]
    baseline.threshold[side] = max(baseline.threshold[side], min(evicted, size))
    if size > evicted:
        baseline.peaks[side, smallest], baseline.peak_times[side, smallest] = size, baseline.seen


@lean_kernel
def expire_peaks(baseline: Record, memory: float) -> None:
    for side in range(2):
        held = 0
        for i in range(PEAKS):
            if baseline.seen - baseline.peak_times[side, i] > 2 * memory:
                baseline.peaks[side, i] = 0
            held += baseline.peaks[side, i] > 0
        if held < PEAKS // 2:  # The stream has calmed down, so the threshold follows.
            baseline.threshold[side] *= 0.98
