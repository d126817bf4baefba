"""A stream's `by` fields as an alert's labels, so that receivers can route and group by them."""

import re
from collections.abc import Container, Mapping

_FORBIDDEN = re.compile(r"[^A-Za-z0-9_]")
_PREFIX = "exported_"  # As Prometheus does with a target's labels that clash with its own.


def stream_labels(labels: Mapping[str, str], taken: Container[str]) -> dict[str, str]:
    named: dict[str, str] = {}
    for field, value in labels.items():
        name = _FORBIDDEN.sub("_", field)
        while name in taken or name in named or name[0].isdigit() or name.startswith("__"):
            name = _PREFIX + name
        named[name] = value
    return named
