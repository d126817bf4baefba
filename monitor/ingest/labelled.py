"""Names streams from a mapping of `by` fields to their values, as `Family.observe` takes it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError, quoted
from monitor.family.design import Design
from monitor.family.names import joined
from monitor.family.observations import LONGEST_KEY, Keys
from monitor.ingest.arrays import Key
from monitor.ingest.refusal import shown
from monitor.ingest.table import Column


def stream_names(
    design: Design, hypotheses: Collection[str | None], given: Mapping[str, Key]
) -> NDArray[Any]:
    """None among the `hypotheses` stands for the only one."""
    fed = (h for h in design.hypotheses if h.name in hypotheses or None in hypotheses)
    layouts = {h.by_fields for h in fed if h.max_streams}
    fields = next(iter(layouts), ())
    if len(layouts) != 1 or not fields or set(fields) != given.keys():
        raise InputError(
            f"`stream` maps {quoted(given) or 'nothing'}, but it must map the fields of `by`, "
            "which the hypotheses that are fed must share."
        )
    columns = [_keys(field, given[field]) for field in fields]
    try:
        spread = np.broadcast_arrays(*(column.codes for column in columns))
    except ValueError:
        raise InputError("the fields of `stream` have different numbers of items.") from None
    names = joined([Keys(c, column.labels) for c, column in zip(spread, columns, strict=True)])
    return np.array(names.labels, dtype=object)[names.codes]


def _keys(field: str, given: Key) -> Keys:
    array = np.ravel(np.asarray(given, dtype=None if hasattr(given, "dtype") else object))
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in array.tolist()]
    keys, flaws = Column(cells).keys
    if flaws.any():
        raise InputError(
            f'`stream` has {shown(cells[np.argmax(flaws > 0)])} for "{field}", but a key must be '
            f"a number or text of 1 to {LONGEST_KEY:,} characters."
        )
    return keys
