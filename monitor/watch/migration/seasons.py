"""Carries a former fit's harmonics into today's cycles, whose order, phase and number differ."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats
from monitor.durations import DAY, YEAR
from monitor.family.observations import NO_TIME, to_datetime
from monitor.watch.almanac import Almanac, Season
from monitor.watch.learned.forecast.smooth import HARMONICS_AT, LEVEL_AT
from monitor.watch.learned.learner import Learner
from monitor.watch.migration import former
from monitor.watch.migration.former import Fits
from monitor.watch.records import Record

_POINTS = 360
_MONTH_STARTS = np.cumsum([0, 31, 28.2425, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) * DAY / YEAR
_NEGLIGIBLE = 1e-6
_VAGUE = 0.1
"""The variance of harmonics whose cycle has been seen only in part."""


class Translation(NamedTuple):
    """Linear maps from the former coefficients."""

    smooth: Floats
    """To today's."""
    curves: dict[int, Floats]
    """To the slots of each cycle that has lost harmonics."""
    unknown: Floats
    """The prior covariance of what the former fit says nothing about."""


def translation(
    learner: Learner, almanac: Almanac, listed: list[Season], latest: float
) -> Translation:
    """`latest` is a recent time. The former fit was in UTC, and had adapted to the offset then."""
    moment = to_datetime(int(latest) if np.isfinite(latest) else NO_TIME)
    offset = moment.astimezone(almanac.zone).utcoffset() if moment and almanac.zone else None
    shift = (offset or timedelta()) / timedelta(microseconds=1)
    smooth, curves = np.zeros((learner.size, former.fit_size(listed))), {}
    smooth[LEVEL_AT, 0], unknown = 1, np.zeros((learner.size, learner.size))
    waiting, at = list(range(len(listed))), HARMONICS_AT
    for c, (season, cycle) in enumerate(zip(almanac.seasons, learner.cycles, strict=True)):
        which = next(i for i in waiting if listed[i] == season)
        waiting.remove(which)
        had, has = former.harmonics_of(season), int(cycle["harmonics"])
        phases = (
            np.arange(_POINTS) / _POINTS if has >= had else _slot_phases(almanac, season, cycle)
        )
        old, start = np.zeros((len(phases), smooth.shape[1])), former.fit_size(listed[:which])
        old[:, start : start + 2 * had] = _waves(_former_phases(season, phases, shift), had)
        new = np.column_stack([np.ones(len(phases)), _waves(phases, has)])
        inverse, rows = np.linalg.pinv(new, _NEGLIGIBLE), [LEVEL_AT, *range(at, at + 2 * has)]
        smooth[rows] += inverse @ old
        unseen = (np.eye(len(rows)) - inverse @ new)[1:, 1:]
        unknown[np.ix_(rows[1:], rows[1:])] = unseen * learner.priors[rows[1:]] @ unseen
        rest = old - new @ inverse @ old
        if has < had and np.abs(rest).max() > _NEGLIGIBLE:
            curves[c] = rest
        at += 2 * has
    return Translation(smooth, curves, unknown)


def _slot_phases(almanac: Almanac, season: Season, cycle: Record) -> Floats:
    """Where each slot's observations lie, on average. A step is timed by its start."""
    slots, steps = int(cycle["slots"]), almanac.steps_in(season)
    return (np.arange(slots) + 0.5) / slots - (0.5 / max(steps, slots) if steps else 0.0)


def _former_phases(season: Season, phases: Floats, shift: float) -> Floats:
    if season == Season(YEAR, True):  # Today's months are all equally long.
        phases = np.interp(12 * phases, np.arange(13), _MONTH_STARTS)
    return phases - shift / season.length if season.timed else phases


def _waves(phases: Floats, harmonics: int) -> Floats:
    angles = 2 * np.pi * np.outer(phases, np.arange(1, harmonics + 1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(phases), 2 * harmonics)


def without_vague(fits: Fits, curve: Floats, warming: Record) -> Fits:
    """Where a curve is still a guess, the fit that there would have been without it.

    Its errors offset those of the level and the other seasons, and slots cannot keep that link.
    """
    _, sizes, directions = np.linalg.svd(curve, full_matrices=False)
    basis = directions[sizes > _NEGLIGIBLE]
    coefficients, covariances = fits.coefficients.copy(), fits.covariances.copy()
    shared = covariances @ basis.T
    own = basis @ shared
    vague = warming & (np.trace(own, axis1=1, axis2=2) > _VAGUE * len(basis))
    gains = shared[vague] @ np.linalg.pinv(own[vague])
    coefficients[vague] -= (gains @ (coefficients[vague] @ basis.T)[:, :, None])[:, :, 0]
    covariances[vague] -= gains @ shared[vague].transpose(0, 2, 1)
    return Fits(coefficients, covariances)
