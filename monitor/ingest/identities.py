"""Reads the field by which a family recognises duplicates."""

from contextlib import suppress
from hashlib import blake2b

import numpy as np

from monitor.compiled import Bools, Ints
from monitor.ingest.table import SOUND, Column


def identities(column: Column, origins: Ints, is_sequence: bool) -> tuple[Ints, Bools]:
    """Each row's number, and its place among the rows of its pack that share it. Then the flaws."""
    (codes, labels), flaws = column.keys
    read = [_whole_number(label) if is_sequence else _digest(label) for label in labels]
    numbers = np.array([number or 0 for number in read], dtype=np.int64)[codes]
    unreadable = np.array([number is None for number in read])[codes] | (flaws != SOUND)
    order = np.lexsort((numbers, origins))
    starts = np.append(True, (np.diff(origins[order]) != 0) | (np.diff(numbers[order]) != 0))
    positions, places = np.arange(len(order)), np.empty_like(numbers)
    places[order] = positions - np.maximum.accumulate(positions * starts)
    return np.column_stack([numbers, places]), unreadable


def _whole_number(label: str) -> int | None:
    with suppress(ValueError):
        return number if abs(number := int(label)) < 2**63 else None
    return None


def _digest(label: str) -> int:
    return int.from_bytes(blake2b(label.encode(), digest_size=8).digest(), "little", signed=True)
