"""The sharp part of the mean: what each slot of a cycle adds to the smooth fit.

An effect e is added to a level, and multiplies a count or a rate's odds by 1 + e. A visit is the
stretch of observations that fall in one slot, and it shows one value d of the effect.

- If d agrees with the effect, it is averaged in.
- If it agrees with the rival, which is the last visit that did not agree, it has recurred. It
  becomes the effect, and the old effect becomes the rival.
- Otherwise it becomes the rival.

After a first visit or such a swap, the slot is unsettled, and either of the two values is
expected, until three visits agree.
"""

import math

import numpy as np

from monitor.compiled import lean_kernel
from monitor.watch.records import Record, record

SLOT = np.dtype([("effect", "f4"), ("rival", "f4"), ("coded_weight", "i2")])
"""A stream has hundreds, so they are small. The weight is the information behind the effect. It is
kept as a logarithm, with 0 for none, and is negative while the slot is unsettled."""

VISIT = record(
    "total",
    "weight",
    "variance",  # Of the total.
    "turns",  # How many cycles the stream has lasted.
    "held_for",  # The same, since learning was suspended.
    used="f4",  # The effect in the latest forecast.
    count="f4",
    usual_count="f4",
    slot="i2",
    disturbed="?",  # Some of it fell in an episode.
)

_STANDS_OUT = 3.5
"""In standard errors. Among some hundreds of slots, chance alone seldom reaches it."""
_VISITS_TO_SETTLE, _FEWEST_VISITS_KEPT = 3, 8
_LARGEST_EFFECT = 1e30
_CODE_SCALE, _CODE_OF_ONE = 256, 16_384
"""Weights are kept to 0.4%, from e^-64 to e^64."""


@lean_kernel
def weight_of(slot: Record) -> float:
    code = abs(slot.coded_weight)
    return math.exp((code - _CODE_OF_ONE) / _CODE_SCALE) if code else 0.0


@lean_kernel
def is_unsettled(slot: Record) -> bool:
    return bool(slot.coded_weight < 0)


@lean_kernel
def set_weight(slot: Record, weight: float, unsettled: bool) -> None:
    code = int(min(max(_CODE_OF_ONE + _CODE_SCALE * math.log(weight) + 0.5, 1), 32_767))
    slot.coded_weight = -code if unsettled else code


@lean_kernel
def shrunk(estimate: float, variance: float) -> float:
    """The non-negative garrote: zero until it stands out, and nearly whole soon after."""
    least = _STANDS_OUT**2 * variance
    return estimate - least / estimate if estimate * estimate > least else 0.0


@lean_kernel
def note(visit: Record, excess: float, slope: float, variance: float, disturbed: bool) -> None:
    """`slope` is how far the mean moves for each unit of effect."""
    visit.total += visit.used * slope + excess
    visit.weight += slope
    visit.variance += variance
    visit.count += 1
    visit.disturbed |= disturbed


@lean_kernel
def conclude(visit: Record, slot: Record, persistence: float, visits_in_memory: float) -> None:
    if visit.weight > 0:
        shown = min(max(visit.total / visit.weight, -_LARGEST_EFFECT), _LARGEST_EFFECT)
        variance = visit.variance / visit.weight**2 * min(visit.count, persistence)
        visit.usual_count = visit.count
        if slot.coded_weight == 0 and visit.turns < 2:
            slot.effect, slot.rival = shown, 0
            set_weight(slot, visit.weight, True)
        else:
            _revisit(visit, slot, shown, variance, max(visits_in_memory, _FEWEST_VISITS_KEPT))
    visit.total = visit.weight = visit.variance = visit.count = 0
    visit.disturbed = False


@lean_kernel
def _revisit(visit: Record, slot: Record, shown: float, variance: float, most: float) -> None:
    weight, miss = weight_of(slot), shown - slot.effect
    gain = visit.weight / (weight + visit.weight)
    reach = _STANDS_OUT * math.sqrt(variance * (1 + visit.weight / max(weight, visit.weight)))
    if abs(miss) <= reach:
        if is_unsettled(slot) or not visit.disturbed:
            in_doubt = is_unsettled(slot) and gain > 1 / (_VISITS_TO_SETTLE - 0.5)
            slot.effect += gain * miss
            slot.rival = slot.rival if in_doubt else slot.effect
            set_weight(slot, min(weight + visit.weight, most * visit.weight), in_doubt)
    elif abs(shown - slot.rival) < abs(miss) / 2:
        slot.effect, slot.rival = (shown + slot.rival) / 2, slot.effect
        set_weight(slot, 2 * visit.weight, True)
    else:
        slot.rival = shown
        if not visit.disturbed:
            slot.effect += gain * math.copysign(reach, miss)


@lean_kernel
def change_unit(slots: Record, of_effect: float, of_weight: float) -> None:
    for i in range(len(slots)):
        slot = slots[i]
        if slot.coded_weight:
            slot.effect = min(max(slot.effect * of_effect, -_LARGEST_EFFECT), _LARGEST_EFFECT)
            slot.rival = min(max(slot.rival * of_effect, -_LARGEST_EFFECT), _LARGEST_EFFECT)
            set_weight(slot, weight_of(slot) * of_weight, is_unsettled(slot))
