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

SLOT = np.dtype([("effect", "f4"), ("coded_rival", "i2"), ("coded_weight", "i2")])
"""A stream has hundreds, so two of its numbers are kept as signed logarithms. The weight is the
information behind the effect, and is negative while the slot is unsettled."""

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
_VISITS_TO_SETTLE, FEWEST_VISITS_KEPT = 3, 8
_LARGEST_EFFECT = 1e27
_CODE_SCALE, _CODE_OF_ONE = 256, 16_384
"""Coded numbers are kept to 0.4%, from e^-64 to e^64."""


@lean_kernel
def _coded(number: float) -> int:
    code = int(
        min(max(_CODE_OF_ONE + _CODE_SCALE * math.log(abs(number) + 1e-300) + 0.5, 1), 32_767)
    )
    return code if number > 0 else -code if number < 0 else 0


@lean_kernel
def _decoded(code: int) -> float:
    return math.copysign(math.exp((abs(code) - _CODE_OF_ONE) / _CODE_SCALE), code) if code else 0.0


@lean_kernel
def weight_of(slot: Record) -> float:
    return abs(_decoded(slot.coded_weight))


@lean_kernel
def rival_of(slot: Record) -> float:
    return _decoded(slot.coded_rival)


@lean_kernel
def is_unsettled(slot: Record) -> bool:
    return bool(slot.coded_weight < 0)


@lean_kernel
def set_slot(slot: Record, effect: float, rival: float, weight: float, unsettled: bool) -> None:
    slot.effect = min(max(effect, -_LARGEST_EFFECT), _LARGEST_EFFECT)
    slot.coded_rival, slot.coded_weight = _coded(rival), _coded(-weight if unsettled else weight)


@lean_kernel
def shrunk(estimate: float, variance: float) -> float:
    """The non-negative garrote: zero until it stands out, and nearly whole soon after."""
    least = _STANDS_OUT**2 * variance
    return estimate - least / estimate if abs(estimate) > math.sqrt(least) else 0.0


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
        shown = visit.total / visit.weight
        variance = visit.variance / visit.weight**2 * min(visit.count, persistence)
        visit.usual_count = visit.count
        if slot.coded_weight == 0 and visit.turns < 2:
            set_slot(slot, shown, 0.0, visit.weight, True)
        else:
            _revisit(visit, slot, shown, variance, max(visits_in_memory, FEWEST_VISITS_KEPT))
    visit.total = visit.weight = visit.variance = visit.count = 0
    visit.disturbed = False


@lean_kernel
def _revisit(visit: Record, slot: Record, shown: float, variance: float, most: float) -> None:
    effect, rival, weight = float(slot.effect), rival_of(slot), weight_of(slot)
    miss, gain = shown - effect, visit.weight / (weight + visit.weight)
    reach = _STANDS_OUT * math.sqrt(variance * (1 + visit.weight / max(weight, visit.weight)))
    if abs(miss) <= reach:
        if is_unsettled(slot) or not visit.disturbed:
            in_doubt = is_unsettled(slot) and gain > 1 / (_VISITS_TO_SETTLE - 0.5)
            effect, weight = effect + gain * miss, min(weight + visit.weight, most * visit.weight)
            set_slot(slot, effect, rival if in_doubt else effect, weight, in_doubt)
    elif abs(shown - rival) < abs(miss) / 2:
        in_a_row = 1 if is_unsettled(slot) else 2  # An unsettled slot's rival may be an old one.
        set_slot(slot, (shown + rival) / 2, effect, in_a_row * visit.weight, True)
    else:
        step = 0.0 if visit.disturbed else gain * math.copysign(reach, miss)
        set_slot(slot, effect + step, shown, weight, is_unsettled(slot))


@lean_kernel
def disown(slot: Record, side: float) -> None:
    """A real event on that side is neither the effect nor its rival."""
    effect, rival = float(slot.effect), rival_of(slot)
    if (rival - effect) * side > 0:
        set_slot(slot, effect, effect, weight_of(slot), is_unsettled(slot))
    elif is_unsettled(slot):
        set_slot(slot, rival, rival, weight_of(slot), True)


@lean_kernel
def change_unit(slots: Record, of_effect: float, of_weight: float) -> None:
    for i in range(len(slots)):
        slot = slots[i]
        effect, rival = slot.effect * of_effect, rival_of(slot) * of_effect
        set_slot(slot, effect, rival, weight_of(slot) * of_weight, is_unsettled(slot))
