"""Messages by column, with their values still in the bytes that they came in.

Making an object of each message would cost more than all the rest of the work on a small one.
"""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from monitor.compiled import Ints
from monitor.log.base import Message

OFFSET, TIMESTAMP, EPOCH, VALUE, VALUE_END = range(5)
_NUMBERS = attrgetter("offset", "timestamp", "leader_epoch")


class Columns(NamedTuple):
    data: bytes
    table: Ints
    """A row for each message. A value that is None starts after its end."""


class Bundle(Sequence[Message]):
    @abstractmethod
    def columns(self) -> Columns: ...

    @abstractmethod
    def size(self) -> int:
        """About how many bytes it holds."""


class Listed(Bundle):
    """Messages that are objects already."""

    def __init__(self, messages: Sequence[Message]) -> None:
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    def __getitem__(self, index: Any) -> Any:
        return self._messages[index]

    def __iter__(self) -> Iterator[Message]:
        return iter(self._messages)

    def size(self) -> int:
        return sum(len(each.value or b"") for each in self._messages)

    def columns(self) -> Columns:
        values, count = [each.value for each in self._messages], len(self)
        table = np.empty((count, VALUE_END + 1), np.int64)
        numbers = chain.from_iterable(map(_NUMBERS, self._messages))
        table[:, :VALUE] = np.fromiter(numbers, np.int64, VALUE * count).reshape(count, VALUE)
        lengths = np.array([-1 if each is None else len(each) for each in values], np.int64)
        table[:, VALUE_END] = np.maximum(lengths, 0).cumsum()
        table[:, VALUE] = table[:, VALUE_END] - lengths
        return Columns(b"".join(filter(None, values)), table)


class Chained(Bundle):
    def __init__(self, parts: Iterable[Sequence[Message]]) -> None:
        self._parts = list(map(bundled, parts))
        self._starts = [0, *accumulate(map(len, self._parts))]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(self)[index]
        index = range(len(self))[index]
        part = bisect_right(self._starts, index) - 1
        return self._parts[part][index - self._starts[part]]

    def __iter__(self) -> Iterator[Message]:
        return chain.from_iterable(self._parts)

    def size(self) -> int:
        return sum(each.size() for each in self._parts)

    def columns(self) -> Columns:
        parts = [each.columns() for each in self._parts]
        table = np.concatenate([each.table for each in parts])
        starts = np.cumsum([0, *(len(each.data) for each in parts[:-1])])
        table[:, VALUE:] += np.repeat(starts, np.diff(self._starts))[:, None]
        return Columns(b"".join(each.data for each in parts), table)


def bundled(messages: Sequence[Message]) -> Bundle:
    return messages if isinstance(messages, Bundle) else Listed(messages)
