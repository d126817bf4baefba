"""Turns the arguments of `Family.observe` into observations, or refuses them all."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monitor.compiled import Floats, Ints
from monitor.errors import InputError, unknown
from monitor.family.observations import LONGEST_KEY, NO_TIME, Keys, Observations
from monitor.family.plan import Plan
from monitor.ingest.columns import COLUMNS, fill_arms, fill_vector
from monitor.ingest.extract import arm_numbers
from monitor.ingest.refusal import shown
from monitor.ingest.source import key_needing_time
from monitor.ingest.table import MISSING, Column
from monitor.stats.base import ARM, VALUE

Key = str | int | Sequence[str] | Sequence[int] | NDArray[Any]
Time = datetime | str | Sequence[datetime] | Sequence[str] | NDArray[Any]


class _Numerals(Sequence[str]):
    """Labels for small whole numbers, which then serve as their own codes."""

    def __len__(self) -> int:
        return 2**22  # A power of two, so that one pass over all the bits checks the range.

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...
    def __getitem__(self, index: int | slice) -> str | Sequence[str]:
        found = range(len(self))[index]
        return str(found) if isinstance(found, int) else [str(number) for number in found]


_NUMERALS = _Numerals()
_LONG = 200


class ArrayReader:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._design = plan, plan.design
        self._entries = {plan.design.hypotheses[entry].name: entry for entry in plan.tests}
        self._latest: dict[str, tuple[list[Any], Keys]] = {}

    def read(
        self,
        values: ArrayLike | Mapping[str, ArrayLike],
        hypothesis: str | None,
        stream: Key | None,
        instance: Key | None,
        time: Time | None,
        arm: Key | None,
        numbers: Mapping[str, ArrayLike | None],
    ) -> Observations:
        """`numbers` has an item for each key that may name a field."""
        named = self._by_entry(values, hypothesis)
        count = len(next(iter(named.values())))
        given = {"stream": stream, "instance": instance, "arm": arm}
        self._check_arguments(list(named), dict[str, object](given) | dict(numbers))
        keys = {k: None if v is None else self._keys(k, v, count) for k, v in given.items()}
        per_record, times = len(named), _times(time, count)
        tables = [self._table(e, of, times, numbers, keys["arm"]) for e, of in named.items()]
        if (timed := [*filter(self._plan.needs_time, named)]) and (times == NO_TIME).any():
            key = key_needing_time(self._design, timed[0])
            raise InputError(f'`time` is needed for every value, since the design has "{key}".')
        table = (
            tables[0] if per_record == 1 else np.stack(tables, 1).reshape(-1, tables[0].shape[1])
        )
        kept = table[:, ARM] >= 0 if arm is not None else slice(None)

        def spread(column: NDArray[Any]) -> NDArray[Any]:
            return (column if per_record == 1 else np.repeat(column, per_record))[kept]

        entries = np.broadcast_to(np.array(list(named), dtype=np.int32), (count, per_record))
        streams, instances = keys["stream"], keys["instance"]
        return Observations(
            entry=entries.reshape(-1)[kept],
            values=table[kept],
            record=spread(np.arange(count)),
            time=spread(times),
            stream=streams and Keys(spread(streams.codes), streams.labels),
            instance=instances and Keys(spread(instances.codes), instances.labels),
        )

    def _by_entry(
        self, values: ArrayLike | Mapping[str, ArrayLike], hypothesis: str | None
    ) -> dict[int, Floats]:
        if not isinstance(values, Mapping):
            if hypothesis is None and len(self._entries) > 1:
                raise InputError("the family tests several hypotheses. Name one in `hypothesis`.")
            values = {hypothesis or next(iter(self._entries)): values}
        elif hypothesis is not None or not values:
            raise InputError("a mapping names the hypotheses itself, and must name at least one.")
        for name in values.keys() - self._entries.keys():
            raise InputError(unknown("tested hypothesis", str(name), self._entries))
        return {
            entry: _numbers(name, values[name], len(self._design.hypotheses[entry].vector or ()))
            for name, entry in self._entries.items()
            if name in values
        }

    def _check_arguments(self, entries: list[int], given: Mapping[str, object]) -> None:
        hypotheses = [self._design.hypotheses[entry] for entry in entries]
        needed = {
            "stream": ("max_streams", any(h.max_streams for h in hypotheses)),
            "instance": ("max_instances", self._design.max_instances),
            "arm": ("arm", any(h.arm for h in hypotheses)),
        }
        for key in COLUMNS:
            has_field = any(isinstance(getattr(h, key), str) for h in hypotheses)
            needed[key] = f"a field in {key}", has_field
        for argument, (setting, is_set) in needed.items():
            if bool(is_set) != (given[argument] is not None):
                verdict = "is needed, since the design has" if is_set else "needs a design with"
                raise InputError(f"`{argument}` {verdict} {setting}.")

    def _table(
        self,
        entry: int,
        column: Floats,
        times: Ints,
        numbers: Mapping[str, ArrayLike | None],
        arms: Keys | None,
    ) -> Floats:
        hypothesis, test = self._design.hypotheses[entry], self._plan.tests[entry]
        column = _of_length(hypothesis.name, column, count := len(times), spreads=False)
        if hypothesis.vector:
            fill_vector(table := np.zeros((count, self._plan.value_width)), hypothesis, [*column.T])
        elif self._plan.value_width == 1:
            table = np.require(column, requirements=("C", "A", "W")).reshape(count, 1)
        else:
            table = np.zeros((count, self._plan.value_width))
            table[:, VALUE] = column
        for key, given in numbers.items():
            if given is not None and isinstance(getattr(hypothesis, key), str):
                table[:, COLUMNS[key]] = _of_length(key, _numbers(key, given), count)
        if arms is not None and hypothesis.arm:
            fill_arms(table, hypothesis, times)
            table[:, ARM] = arm_numbers(arms, hypothesis.control, hypothesis.treatment)
        if not (admitted := test.admits(table)).all():
            row = int(np.argmin(admitted))
            raise InputError(
                f'value {row} is {table[row, VALUE]:g}, but hypothesis "{hypothesis.name}" takes '
                f"{test.domain}. Leave missing values out."
            )
        return table

    def _keys(self, argument: str, given: Key, count: int) -> Keys:
        array = _flat(given)
        numerals = argument != "arm" and array.dtype.kind in "iu" and len(array)
        if numerals and 0 <= np.bitwise_or.reduce(array) < len(_NUMERALS):
            return Keys(_of_length(argument, array.astype(np.int32), count), _NUMERALS)
        cells, codes = _cells(array)
        if argument not in self._latest or self._latest[argument][0] != cells:
            self._latest[argument] = cells, _checked(f"`{argument}`", cells)
        keys = self._latest[argument][1]
        return Keys(_of_length(argument, keys.codes[codes], count), keys.labels)


def keys_of(what: str, given: Key) -> Keys:
    cells, codes = _cells(_flat(given))
    keys = _checked(what, cells)
    return Keys(keys.codes[codes], keys.labels)


def _flat(given: Key) -> NDArray[Any]:
    return np.ravel(np.asarray(given, dtype=None if hasattr(given, "dtype") else object))


def _cells(array: NDArray[Any]) -> tuple[list[Any], Ints | slice]:
    """As Python's objects, and where each item is among them. A long array repeats itself."""
    if array.dtype.kind not in "iuM" or len(array) < _LONG:
        return array.tolist(), slice(None)
    _, firsts, codes = np.unique(array, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return array[firsts[order]].tolist(), np.argsort(order)[codes]


def _checked(what: str, cells: list[Any]) -> Keys:
    if any(issubclass(kind, np.generic) for kind in set(map(type, cells))):
        cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    keys, flaws = Column(cells).keys
    if flaws.any():
        raise InputError(
            f"{what} has {shown(cells[np.argmax(flaws > 0)])}, but a key must be a number or "
            f"text of 1 to {LONGEST_KEY:,} characters."
        )
    return keys


def _numbers(name: str, given: ArrayLike, components: int = 0) -> Floats:
    try:
        numbers = np.atleast_1d(np.asarray(given, dtype=np.float64))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f'"{name}" must be numbers: {error}.') from None
    if components:
        if numbers.ndim > 2 or numbers.shape[-1] != components:
            raise InputError(
                f'"{name}" must be {components} numbers or rows of them, not {numbers.shape}.'
            )
        return np.atleast_2d(numbers)
    if numbers.ndim > 1:
        raise InputError(
            f'"{name}" must be one number or a flat array, not of shape {numbers.shape}.'
        )
    return numbers


def _of_length(name: str, column: NDArray[Any], count: int, spreads: bool = True) -> NDArray[Any]:
    if len(column) == count:
        return column
    if len(column) == 1 and spreads:
        return np.repeat(column, count)
    raise InputError(f'"{name}" has {len(column)} items, but there are {count} values.')


def _times(given: Time | None, count: int) -> Ints:
    if given is None:
        return np.broadcast_to(NO_TIME, count)
    array = np.ravel(np.asarray(given))
    cells, codes = _cells(array.astype("datetime64[us]") if array.dtype.kind == "M" else array)
    times, flaws = Column(cells).times
    if (flaws > MISSING).any():
        raise InputError(f"`time` has {shown(cells[np.argmax(flaws)])}, which is not a time.")
    return _of_length("time", times[codes], count)
