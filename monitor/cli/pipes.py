"""Lets `send` read an input twice, unless it is a live feed.

A pipe that soon ends is a file by another name, as in `zcat export.gz | monitor send`. One that
goes on must be passed along as it comes.
"""

import io
import os
import select
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

from monitor.cli.inputs import STANDARD_INPUT, FileReader
from monitor.ingest.files.options import FileOptions
from monitor.service.ordering.scratch import scratch_space

_SECONDS_TO_END, _SECONDS_FOR_EACH_BYTE, _MOST_SECONDS = 2.0, 1 / 2**20, 60.0
_BYTES_AT_ONCE = 2**16


class _Resumed(io.RawIOBase):
    """What was taken from a pipe, and then the rest of it."""

    def __init__(self, taken: IO[bytes], pipe: IO[bytes]) -> None:
        self._taken, self._pipe = taken, pipe

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._taken.read(len(buffer)) or os.read(self._pipe.fileno(), len(buffer))
        buffer[: len(data)] = data
        return len(data)


class Rereader(FileReader):
    def __init__(self, options: FileOptions) -> None:
        super().__init__(options)
        self._copies: dict[str, IO[bytes]] = {}
        self._live: dict[str, IO[bytes]] = {}
        self._is_first = True

    def hold(self, file: str) -> bool:
        """Whether it can now be read more than once."""
        # An export may be slow to begin, but no other input should wait for a quiet feed.
        wait, self._is_first = None if self._is_first else _SECONDS_TO_END, False
        if is_a_file(file) or file in self._copies:
            return True
        source = self.enter_context(super()._open(file))
        if source.isatty() or (sys.platform == "win32" and not source.seekable()):
            self._live[file] = source
            return False
        with scratch_space():
            copy = self.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            ended = _copy_to_its_end(source, copy, wait)
        copy.seek(0)
        if ended:
            self._copies[file] = copy
        else:
            self._live[file] = io.BufferedReader(_Resumed(copy, source))
        return ended

    def _open(self, file: str) -> IO[bytes]:
        if file not in self._copies:
            return self._live.get(file) or super()._open(file)
        self._copies[file].seek(0)
        return os.fdopen(self._copies[file].fileno(), "rb", closefd=False)


def is_a_file(name: str) -> bool:
    return name != STANDARD_INPUT and Path(name).is_file()


def _copy_to_its_end(source: IO[bytes], copy: IO[bytes], wait: float | None) -> bool:
    """`wait` is for the first byte. After that, a pipe earns more time by being fast."""
    start = None
    while source.seekable() or (wait != 0 and select.select([source], [], [], wait)[0]):
        if not (data := os.read(source.fileno(), _BYTES_AT_ONCE)):
            return True
        while data:
            data = data[copy.write(data) :]
        start = start or time.monotonic()
        allowed = min(_SECONDS_TO_END + copy.tell() * _SECONDS_FOR_EACH_BYTE, _MOST_SECONDS)
        wait = min(max(0.0, start + allowed - time.monotonic()), _SECONDS_TO_END)
    return False
