"""A workbook's zip archive, which refuses any part that would not fit in memory."""

import re
from typing import IO, Any
from zipfile import ZipFile, ZipInfo

from monitor.errors import InputError
from monitor.ingest.records import LARGEST_RECORD

_PIECE = 2**20
_END_OF_AN_ITEM = re.compile(rb"</(?:\w+:)?(row|si)>")
_MOST_SHARED_TEXT = 256 * 2**20


class BoundedArchive(ZipFile):
    """openpyxl holds a sheet a row at a time, and any other part whole."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self._sound: set[str] = set()

    def open(self, name: str | ZipInfo, *arguments: Any, **options: Any) -> IO[bytes]:
        part = name if isinstance(name, ZipInfo) else self.getinfo(name)
        if part.file_size > LARGEST_RECORD and part.filename not in self._sound:
            self._check(part)
            self._sound.add(part.filename)
        return super().open(part, *arguments, **options)

    def read(self, name: str | ZipInfo, pwd: bytes | None = None) -> bytes:
        part = name if isinstance(name, ZipInfo) else self.getinfo(name)
        if part.file_size > LARGEST_RECORD:
            raise _too_large(part)
        with self.open(part) as content:
            return content.read(part.file_size)  # With no size, it unpacks before it checks.

    def _check(self, part: ZipInfo) -> None:
        unbroken = 0
        with super().open(part) as content:
            while piece := content.read(_PIECE):
                end = _END_OF_AN_ITEM.search(piece)
                unbroken = 0 if end else unbroken + len(piece)
                is_shared_text = end and end[1] == b"si"
                if unbroken > LARGEST_RECORD:
                    raise InputError(
                        f"its part {part.filename} has a cell or a row of over "
                        f"{LARGEST_RECORD // 2**20} MiB. Delete that, or save the table as CSV."
                    )
                if is_shared_text and part.file_size > _MOST_SHARED_TEXT:
                    raise _too_large(part)


def _too_large(part: ZipInfo) -> InputError:
    return InputError(
        f"its part {part.filename} unpacks to {part.file_size // 2**20:,} MiB, which is too much "
        "to hold. Save the table as CSV."
    )
