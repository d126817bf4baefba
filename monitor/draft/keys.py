"""Works out which columns tell a table's streams apart."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

import numpy as np

from monitor.compiled import Floats, Ints
from monitor.draft import names
from monitor.draft.rhythm import usual_step
from monitor.durations import DAY

_FEWEST_SHARED_TIMES = 3
_FEWEST_EVENTS, _FEWEST_EVENTS_A_DAY = 30, 0.5
"""In a stream, on average. With fewer it has no baseline to learn."""
_MOST_NUMBERED_STREAMS = 5_000


def numbered(*columns: Ints | Floats) -> Ints:
    """A number from 0 for each combination of values."""

    def join(codes: Ints, column: Ints | Floats) -> Ints:
        own = np.unique(column, return_inverse=True)[1]
        return np.unique(codes * (own.max(initial=0) + 1) + own, return_inverse=True)[1]

    return reduce(join, columns[1:], np.unique(columns[0], return_inverse=True)[1])


def count(codes: Ints) -> int:
    return int(codes.max(initial=-1)) + 1


class Panel:
    """Rows with a time and some keys. Each method takes the keys so far, and gives them anew."""

    def __init__(self, times: Ints, keys: Mapping[str, Ints]) -> None:
        self._times, self._keys = times, {name: numbered(codes) for name, codes in keys.items()}

    def streams(self, by: Iterable[str]) -> Ints:
        return numbered(np.zeros_like(self._times), *(self._keys[name] for name in by))

    def cells(self, by: Iterable[str]) -> Ints:
        """Rows of one stream at one time share a number."""
        return numbered(self._times, *(self._keys[name] for name in by))

    def repeating(self, candidates: Iterable[str]) -> list[str]:
        most = len(self._times) / _FEWEST_SHARED_TIMES
        return [name for name in candidates if 1 < count(self._keys[name]) <= most]

    def separating(self, by: list[str], candidates: Sequence[str]) -> list[str]:
        """Add keys for as long as they part rows that share a time, then drop any that is spare.

        A true key's streams run side by side. A remark on a few rows only breaks a stream up.
        """
        by, candidates = list(by), self.repeating(candidates)
        while count(cells := self.cells(by)) < len(cells):
            streams = self.streams(by)
            gains = {n: self._gain(streams, cells, n) for n in candidates if n not in by}
            if max(gains.values(), default=0) < _FEWEST_SHARED_TIMES:
                break
            by.append(max(gains, key=gains.__getitem__))
        parted = count(cells)
        for name in sorted(by, key=lambda name: (_is_telling(name), -list(self._keys).index(name))):
            if count(self.cells(others := [each for each in by if each != name])) == parted:
                by = others
        return by

    def _gain(self, streams: Ints, cells: Ints, name: str) -> float:
        """Times parted for each new stream, if they are a fair share of those that it moves."""
        firsts = np.unique(numbered(cells, self._keys[name]), return_index=True)[1]
        streams, parted = streams[firsts], len(firsts) - count(cells)
        split, largest = numbered(streams, self._keys[name][firsts]), np.zeros(count(streams), int)
        np.maximum.at(largest, streams, np.bincount(split)[split])
        is_worth_it = parted and parted >= 0.2 * (len(streams) - largest.sum())
        return parted / (count(split) - count(streams)) if is_worth_it else 0

    def staggered(self, by: list[str], candidates: Sequence[str]) -> list[str]:
        """Add keys whose streams never share a time, as when each host reports at its own."""
        by = list(by)
        for name in sorted(self.repeating(candidates), key=lambda name: not _is_telling(name)):
            streams, split = self.streams(by), self.streams([*by, name])
            if not count(streams) < count(split) <= len(split) / _FEWEST_SHARED_TIMES:
                continue
            before, after = usual_step(self._times, streams), usual_step(self._times, split)
            is_steadier = after and (not before or after > 1.5 * before)
            is_the_only_hope = not (before or by or names.of_a_person(name))
            if is_steadier or is_the_only_hope or (_is_telling(name) and (after or not before)):
                by.append(name)
        return by

    def numbering(self, by: list[str], candidates: Mapping[str, Floats]) -> list[str]:
        """Add columns of numbers in which each value comes equally often at every time."""
        by = list(by)
        for name, values in candidates.items():
            if count(cells := self.cells(by)) > 0.75 * len(cells):
                break
            if np.isnan(values).any() or not 1 < count(codes := numbered(values)) <= (
                _MOST_NUMBERED_STREAMS
            ):
                continue
            sizes = np.bincount(numbered(cells, codes))
            is_full = len(sizes) >= 0.8 * count(numbered(self.streams(by), codes)) * (
                count(cells) / count(self.streams(by))
            )
            if (
                is_full
                and len(sizes) > count(cells)
                and np.bincount(sizes).max() > 0.9 * len(sizes)
            ):
                self._keys[name] = codes
                by.append(name)
        return by

    def of_events(self, candidates: Sequence[str]) -> list[str]:
        """For a row for each event: what and where, as finely as leaves enough events to count."""
        by: list[str] = []

        days = count(numbered(self._times // DAY))

        def finest(among: Iterable[str]) -> list[str]:
            events = {name: len(self._times) / count(self.streams([*by, name])) for name in among}
            enough = [name for name in events if events[name] >= _FEWEST_EVENTS]
            busy = [name for name in enough if events[name] >= _FEWEST_EVENTS_A_DAY * days]
            return sorted(busy or enough, key=events.__getitem__, reverse=not busy)[:1]

        candidates = self.repeating(candidates)
        by += finest(filter(names.of_a_disease, candidates))
        places = [name for name in candidates if names.of_a_place(name) and name not in by]
        by += finest(name for name in places if not names.of_an_identifier(name)) or finest(places)
        personal = (names.of_a_person, names.of_an_age, names.of_an_identifier, names.of_a_remark)
        plain = [name for name in candidates if not any(test(name) for test in personal)]
        return by or finest(filter(names.of_a_source, plain)) or finest(plain[:1])

    def balanced(self, candidates: Sequence[str]) -> list[str]:
        """For a table with no times: the finest key, and any whose streams are equally long."""
        candidates = sorted(self.repeating(candidates), key=lambda name: -count(self._keys[name]))
        by = sorted(candidates, key=lambda name: not _is_telling(name))[:1]
        for name in candidates:
            sizes = np.bincount(self.streams([*by, name]))
            is_finer = len(sizes) > count(self.streams(by)) and sizes.min() >= _FEWEST_SHARED_TIMES
            if is_finer and np.ptp(sizes) <= 1:
                by.append(name)
        return by


def _is_telling(name: str) -> bool:
    return names.of_a_place(name) or names.of_a_disease(name) or names.of_a_source(name)
