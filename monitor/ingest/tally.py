"""Accounts for every observation that a family was given."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from monitor.family.design import Design, Hypothesis
from monitor.family.observations import Fate, Fates, Observations, to_datetime
from monitor.ingest.refusal import Cause, Skip, shown

_SKIPS = {Fate.UNUSED: Skip.UNUSED, Fate.ZERO: Skip.ZERO, Fate.DUPLICATE: Skip.DUPLICATE}


@dataclass
class Tally:
    records: Counter[str] = field(default_factory=Counter)
    """By topic."""
    refused: Counter[tuple[str, Cause]] = field(default_factory=Counter)
    """By topic and cause."""
    used: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By family and hypothesis."""
    skipped: Counter[tuple[str, str, Skip]] = field(default_factory=Counter)
    """By family, hypothesis and reason."""

    def add_fates(self, design: Design, observations: Observations, fates: Fates) -> None:
        counts = np.bincount(observations.entry * len(Fate) + fates)
        for code in np.flatnonzero(counts).tolist():
            entry, fate = divmod(code, len(Fate))
            place = design.name, design.hypotheses[entry].name
            if fate == Fate.USED:
                self.used[place] += int(counts[code])
            elif fate in _SKIPS:
                self.skipped[*place, _SKIPS[Fate(fate)]] += int(counts[code])


def _lateness(hypothesis: Hypothesis, time: int) -> str:
    if hypothesis.bucket:
        return (
            f"its bucket had closed when {to_datetime(time)} came. "
            f'Send records in time order, or raise "lateness" for "{hypothesis.name}".'
        )
    return (
        f"its stream already has a value for the step of {to_datetime(time)}, or for a later one. "
        f'"{hypothesis.name}" has step = "{hypothesis.step}": send each stream one value per step, '
        'oldest first. To combine several, use "bucket" instead.'
    )


def overflows(
    design: Design, observations: Observations, fates: Fates
) -> Iterator[tuple[int, Cause, str]]:
    """The position, cause and detail of each observation that the family could not place."""
    for position in np.flatnonzero(
        (fates >= Fate.TOO_MANY_STREAMS) & (fates <= Fate.LATE)
    ).tolist():
        hypothesis = design.hypotheses[observations.entry[position]]
        if fates[position] == Fate.LATE:
            yield position, Cause.LATE, _lateness(hypothesis, int(observations.time[position]))
            continue
        if fates[position] == Fate.TOO_MANY_STREAMS:
            cause, keys = Cause.TOO_MANY_STREAMS, observations.stream
            limit = f'hypothesis "{hypothesis.name}" has max_streams = {hypothesis.max_streams}'
        else:
            cause, keys = Cause.TOO_MANY_INSTANCES, observations.instance
            limit = f'family "{design.name}" has max_instances = {design.max_instances}'
        assert keys is not None
        yield (
            position,
            cause,
            f"{shown(keys.labels[keys.codes[position]])} is one too many: {limit}.",
        )
