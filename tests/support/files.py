"""Reads bytes as `replay` would, into plain rows."""

import io

from monitor.family.observations import to_datetime
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.reader import read_batches
from monitor.ingest.records import RecordDecoder
from monitor.ingest.table import MISSING

REFUSED = "refused"


def batches(data, fields, **options):
    stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
    return read_batches("data", stream, fields, FileOptions(**options))


def rows(data, fields, **options):
    """Times become ISO text, with no clock at midnight. A missing cell is None."""
    found = []
    for batch in batches(data, fields, **options):
        table = batch.table(RecordDecoder(fields))
        assert not table.unreadable
        found += zip(*(cells(table.columns[n], role) for n, role in fields.items()), strict=True)
    return found


def cells(column, role):
    if role == "key":
        (codes, labels), flaws = column.keys
        read = [labels[code] for code in codes]
    elif role == "time":
        times, flaws = column.times
        read = [to_datetime(time) for time in times.tolist()]
        read = [each and f"{each:%Y-%m-%dT%H:%M}".removesuffix("T00:00") for each in read]
    else:
        read, flaws = column.numbers.values.tolist(), column.numbers.flaws
    return [
        cell if not flaw else None if flaw == MISSING else REFUSED
        for cell, flaw in zip(read, flaws, strict=True)
    ]
