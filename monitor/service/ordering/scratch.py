"""The one error that sorting adds."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from monitor.errors import MonitorError


@contextmanager
def scratch_space() -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        raise MonitorError(
            f"sorting by time needs a temporary file, which cannot be written ({error}). "
            "Set TMPDIR to a directory with as much room as the input takes."
        ) from None
