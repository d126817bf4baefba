"""Times that are put together from several fields, as in `time = "{year}-W{week}"`."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

from monitor.ingest.table import Fields, Role, is_missing

_PART = re.compile(r"\{([^{}]+)\}")


def parts_of(time: str) -> list[str]:
    """The fields that a template reads. A plain field's name has none."""
    return _PART.findall(time)


def with_parts(fields: Fields) -> Fields:
    """The columns to look for. One that is named as the template itself takes its place."""
    columns: dict[str, Role] = dict(fields)
    for name, role in fields.items():
        if role == "time" and (parts := parts_of(name)):
            columns[name] = "optional"
            columns.update((part, "time") for part in parts if part not in fields)
    return columns


def composed(template: str, columns: Mapping[str, Sequence[object]]) -> list[str]:
    """Empty where a part is missing."""
    layout = _PART.split(template)

    @cache
    def fill(*cells: object) -> str:
        if any(map(is_missing, cells)):
            return ""
        # A whole number gains a ".0" when it passes through a data frame.
        layout[1::2] = (str(cell).strip().removesuffix(".0") for cell in cells)
        return "".join(layout)

    return list(map(fill, *(columns[part] for part in parts_of(template))))
