"""What an expression can do, on whole columns. Every result carries its operands' flaws."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from monitor.compiled import Floats
from monitor.ingest.table import MALFORMED, NON_FINITE, SOUND, Column, Numbers

Operation = Callable[..., Any]


def apply(operation: Operation, *operands: Numbers) -> Numbers:
    with np.errstate(all="ignore"):
        values = np.asarray(operation(*(operand.values for operand in operands)), dtype=np.float64)
    flaws = reduce(np.maximum, (operand.flaws for operand in operands))
    return Numbers(values, np.where((flaws == SOUND) & ~np.isfinite(values), NON_FINITE, flaws))


def add(left: Floats, right: Floats) -> Floats:
    """Round to the 15 digits that the operands can carry, so that 0.3 - 0.1 - 0.2 is zero.

    Otherwise binary residue would give a sign to a zero and split ties in a rank test.
    """
    places = 14 - np.floor(np.log10(np.maximum(np.abs(left), np.abs(right))))
    scale, total = 10.0**places, left + right
    return np.where((places > 0) & (places <= 22), np.rint(total * scale) / scale, total)


def subtract(left: Floats, right: Floats) -> Floats:
    return add(left, -right)


def connect(operands: Sequence[Numbers], settled_by: bool) -> Numbers:
    """`or` is settled by a true operand and `and` by a false one, whatever the others' flaws."""
    settled = reduce(
        np.logical_or, ((o.flaws == SOUND) & ((o.values != 0) == settled_by) for o in operands)
    )
    flaws = reduce(np.maximum, (operand.flaws for operand in operands))
    return Numbers((settled == settled_by).astype(np.float64), np.where(settled, SOUND, flaws))


def choose(condition: Numbers, then: Numbers, otherwise: Numbers) -> Numbers:
    holds = condition.values != 0
    flaws = np.where(holds, then.flaws, otherwise.flaws)
    values = np.where(holds, then.values, otherwise.values)
    return Numbers(values, np.where(condition.flaws == SOUND, flaws, condition.flaws))


def of_text(column: Column, test: Callable[[str], bool]) -> Numbers:
    keys, flaws = column.keys
    return Numbers(np.array([test(label) for label in keys.labels], np.float64)[keys.codes], flaws)


def equal_columns(left: Column, right: Column) -> Numbers:
    """As numbers where both are numbers, and otherwise as text."""
    result = apply(np.equal, left.literal_numbers, right.literal_numbers)
    for row in np.flatnonzero(result.flaws == MALFORMED).tolist():
        (one, one_flaws), (other, other_flaws) = left.keys, right.keys
        result.values[row] = one.labels[one.codes[row]] == other.labels[other.codes[row]]
        result.flaws[row] = max(one_flaws[row], other_flaws[row])
    return result


FUNCTIONS: dict[str, tuple[Operation, int]] = {
    "abs": (np.abs, 1),
    "ceil": (np.ceil, 1),
    "exp": (np.exp, 1),
    "floor": (np.floor, 1),
    "log": (np.log, 1),
    "log10": (np.log10, 1),
    "log1p": (np.log1p, 1),
    "log2": (np.log2, 1),
    "max": (np.maximum, 2),
    "min": (np.minimum, 2),
    "round": (np.rint, 1),
    "sqrt": (np.sqrt, 1),
}
"""Each function with the number of its arguments."""
