"""A watched stream's state and a detector's settings, as records that compiled code reads by name.

Every field is a float, so a state is also a plain row of the family's table. Snapshots store it as
it is, so a change to the fields is a new state format.
"""

from typing import Any

import numpy as np

Record = Any

SIZES = 2.0 ** np.arange(-3, 4)
"""The changes that are bet on, in standard deviations. Each is twice the one before."""
PER_SIDE = len(SIZES)
BETS = 2 * PER_SIDE
"""The bets on a rise, then those on a fall."""
SPANS = np.array([4.0, 16.0, 64.0])
"""The lengths, in observations, over which wandering is measured."""
PEAKS = 8

LEVEL, COUNT, RATE, E_VALUE = range(4)

WEIGHT, MARGINAL, CONDITIONAL, SCALE, BASE, LAGGED, PREVIOUS_SQUARED, LARGEST, RUNNER_UP = range(9)
HIGH_MARGINAL, HIGH_BASE = 9, 10  # MARGINAL and BASE again, weighted toward the high season.
"""The decayed sums from which the noise is estimated."""
NOISE_SUMS = 11


def _floats(*names: str, **arrays: int | tuple[int, ...]) -> list[Any]:
    return [*((name, "f8") for name in names), *((k, "f8", shape) for k, shape in arrays.items())]


BASELINE = np.dtype(
    _floats(
        "seen",  # How many observations it has learned from.
        "origin",  # The first value, which keeps large offsets out of the arithmetic.
        "flat",  # The level with no season, on the link scale.
        "flat_variance",
        "settled_flat",
        "previous",  # The last residual.
        "season_share",
        noise=NOISE_SUMS,
        settled=NOISE_SUMS,  # The noise as it was when no change was last suspected.
        smoothed=len(SPANS),
        wander=len(SPANS),
        mean_payoffs=BETS,
        threshold=2,  # For each side, the residual above which `peaks` are kept.
        peaks=(2, PEAKS),
        peak_times=(2, PEAKS),
    )
)

STREAM = np.dtype(
    [
        *_floats(
            "n",
            "first_time",
            "warm",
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
            "alarm_peak",
            "recent_alarms",
            sums=BETS,  # Shiryaev and Roberts's statistic.
            bests=BETS,  # Page's statistic, which dates the onset.
            lengths=BETS,
            excesses=BETS,
            onset_times=BETS,
            discounts=BETS,
            calm_wander=len(SPANS),
        ),
        ("baseline", BASELINE),
        ("successor", BASELINE),  # It learns during an alarm, in case the change lasts.
    ]
)
STREAM_WIDTH = STREAM.itemsize // 8
BUSY_WIDTH = (STREAM.fields["baseline"][1] + BASELINE.fields["peaks"][1]) // 8  # type: ignore[index]
"""The start of a row, which nearly every observation uses."""

SETTINGS = np.dtype(
    _floats(
        "kind",
        "learned",
        "sign",
        "threshold",
        "null",
        "sd",
        "memory",
        "warmup",
        "warmup_time",
        "adapt_after",
    )
)
