"""Goes through the rest of a file that is too large to hold, for streams that come only there."""

from collections.abc import Mapping

import numpy as np

from monitor.compiled import Ints
from monitor.draft import names
from monitor.draft.findings import Survey
from monitor.draft.keys import numbered
from monitor.draft.rows import Rows
from monitor.errors import InputError

_MOST_STREAMS = 1_000_000


def further_streams(found: Survey, rows: Rows, held: Mapping[str, Ints]) -> None:
    """A file that is sorted by a key may show only one of its values in the rows that were held."""
    found.notes.append(f"The tests and their settings go by the first {rows.count:,} rows.")
    fixed = [n for n, codes in held.items() if not np.ptp(codes) and not names.of_a_remark(n)]
    keys = [*found.by, *fixed]
    if found.arms or not keys or not held.keys() >= set(keys):
        return
    seen = _combinations([held[name] for name in keys])
    for table in rows.rest:
        found.rows += len(table)
        seen |= _combinations([rows.keys[name].read(table.columns[name]) for name in keys])
        if len(seen) > _MOST_STREAMS:
            raise InputError(f"it has over {_MOST_STREAMS:,} streams. Name fewer keys with --by.")
    found.by += [name for name in fixed if len(rows.keys[name].numbering) > 1]
    found.has_blank_keys |= any("" in rows.keys[name].numbering for name in found.by)
    found.streams = len(seen)


def _combinations(columns: list[Ints]) -> set[tuple[int, ...]]:
    firsts = np.unique(numbered(*columns), return_index=True)[1]
    return set(zip(*(column[firsts].tolist() for column in columns), strict=True))
