"""Finds columns that only repeat what others say, and would raise each alarm again."""

from collections.abc import Mapping

import numpy as np

from monitor.compiled import Bools, Floats, Ints
from monitor.draft import names
from monitor.draft.cleaning import are_counts

_ALIKE = 0.95
_MOST_COMPARED = 30


def redundant(columns: Mapping[str, Floats], streams: Ints) -> dict[str, str]:
    """Each with its reason. The rows are by stream, and then by time."""
    within = np.diff(streams) == 0
    moves = {name: np.where(within, np.diff(values), np.nan) for name, values in columns.items()}
    fixed = [name for name in columns if not (np.abs(moves[name]) > 0).any()]
    counts = [
        name
        for name, values in columns.items()
        if are_counts(values)
        and not (names.of_a_derivation(name) or names.of_a_measurement(name))
        and not (names.of_a_population(name) or name in fixed)
    ][:_MOST_COMPARED]
    has_cases = any(names.of_harm(name) and not names.of_an_age_band(name) for name in counts)
    reasons = {}
    for name, values in columns.items():
        others = {other: columns[other] for other in counts if other != name}
        may_be_a_ratio = names.of_a_ratio(name) or (has_cases and not are_counts(values))
        if name in fixed:
            is_a_denominator = names.of_trials(name) or names.of_exposure(name)
            # Errors that are always 0 are worth watching.
            if (np.abs(values) > 0).any() and not is_a_denominator:
                reasons[name] = "it never changes"
        elif others and names.of_a_derivation(name):
            reasons[name] = "worked out from counts"
        elif has_cases and names.of_an_age_band(name):
            reasons[name] = "one age group's part"
        elif has_cases and names.of_reporters(name) and not names.of_harm(name):
            reasons[name] = "about the reporting"
        elif has_cases and names.of_the_unharmed(name) and any(map(names.of_trials, columns)):
            reasons[name] = "the rest of the trials"
        elif may_be_a_ratio and _is_a_ratio(moves[name], others, within):
            reasons[name] = "worked out from counts"
        elif names.of_a_total(name) and _is_the_sum(name, columns):
            reasons[name] = "the sum of the others"
        elif len(columns) <= _MOST_COMPARED and (base := _accumulated(name, moves[name], columns)):
            reasons[name] = f'the running total of "{base}"'
    return reasons if len(reasons) < len(columns) else {}


def _is_a_ratio(moves: Floats, counts: Mapping[str, Floats], within: Bools) -> bool:
    """Of two of the counts, or of one to something that hardly changes."""
    trials = (values for name, values in counts.items() if names.of_trials(name))
    denominators = [
        np.ones(len(moves) + 1),
        *(np.where(values > 0, values, np.nan) for values in trials),
    ]
    return any(
        _are_alike(moves, np.where(within, np.diff(values / denominator), np.nan))
        for values in counts.values()
        for denominator in denominators
    )


def _are_alike(one: Floats, other: Floats) -> bool:
    """Whether they rise and fall together. Signs serve, since each stream has its own scale."""
    both = (np.abs(one) > 0) & (np.abs(other) > 0)
    return bool(both.sum() > 10 and np.mean((one > 0)[both] == (other > 0)[both]) > _ALIKE)


def _is_the_sum(name: str, columns: Mapping[str, Floats]) -> bool:
    parts = {other: values for other, values in columns.items() if other != name}
    if len(parts) < 2 or any(map(names.of_an_outcome, parts)):
        return False
    return bool(np.isclose(np.nansum(list(parts.values()), axis=0), columns[name]).mean() > 0.9)


def _accumulated(name: str, moves: Floats, columns: Mapping[str, Floats]) -> str | None:
    for other, values in columns.items():
        compared = (np.abs(moves) > 0) & ~np.isnan(values[1:])
        same = np.isclose(moves[compared], values[1:][compared])
        if other != name and len(same) > 10 and same.mean() > 0.8:
            return other
    return None
