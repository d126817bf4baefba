"""Names streams from a mapping of `by` fields to their values, as `Family.observe` takes it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.errors import InputError, quoted
from monitor.family.design import Design
from monitor.family.names import joined
from monitor.family.observations import Keys
from monitor.ingest.arrays import Key, keys_of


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
    columns = [keys_of(f'"{field}" of `stream`', given[field]) for field in fields]
    try:
        spread = np.broadcast_arrays(*(column.codes for column in columns))
    except ValueError:
        raise InputError("the fields of `stream` have different numbers of items.") from None
    names = joined([Keys(c, column.labels) for c, column in zip(spread, columns, strict=True)])
    return np.array(names.labels, dtype=object)[names.codes]
