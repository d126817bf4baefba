"""The [TOPIC=]FILE arguments that `replay` and `send` share."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from rich.console import Console
from rich.progress import Progress

from monitor.config.schema import Config
from monitor.errors import ConfigError, quoted, unknown
from monitor.explain.wording import printable
from monitor.ingest.files.batches import Batch
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.reader import read_batches
from monitor.ingest.refusal import Refusal
from monitor.ingest.table import Fields

STANDARD_INPUT = "-"
_LARGE_FILE = 8 * 2**20
_MOST_REFUSALS_SHOWN = 20


def files_by_topic(config: Config, arguments: Sequence[str]) -> dict[str, list[str]]:
    topics, files = list(config.topics), dict[str, list[str]]()
    for argument in arguments:
        topic, separator, file = argument.partition("=")
        if not separator or (topic not in topics and Path(argument).exists()):
            if len(topics) > 1:
                raise ConfigError(
                    f"{config.path} reads the topics {quoted(topics)}. "
                    f"Say which one the file is for, as in {topics[0]}={argument}."
                )
            topic, file = topics[0], argument
        if topic not in topics:
            raise ConfigError(f"{config.path}: {unknown('topic', topic, topics)}")
        if file != STANDARD_INPUT and (not Path(file).exists() or Path(file).is_dir()):
            raise ConfigError(f"{file}: there is no such file. Check the path.")
        files.setdefault(topic, []).append(file)
    return files


class FileReader(ExitStack):
    """Reads files in batches, with a progress bar for large ones on a terminal."""

    def __init__(self, options: FileOptions) -> None:
        super().__init__()
        self._options = options
        self._progress: Progress | None = None

    def batches(
        self, files: Sequence[str], fields: Fields, live: bool = False
    ) -> Iterator[tuple[str, Batch]]:
        for file in files:
            name = "standard input" if file == STANDARD_INPUT else file
            with self._open(file) as stream:
                piped = live and not stream.seekable()
                for batch in read_batches(name, stream, fields, self._options, live=piped):
                    yield name, batch

    def _open(self, file: str) -> IO[bytes]:
        if file == STANDARD_INPUT:
            return sys.stdin.buffer
        try:
            if not (sys.stderr.isatty() and Path(file).stat().st_size > _LARGE_FILE):
                return Path(file).open("rb")
            self._progress = self._progress or self.enter_context(
                Progress(
                    console=Console(stderr=True),
                    transient=True,
                    redirect_stdout=sys.stdout.isatty(),
                )
            )
            return self._progress.open(file, "rb")
        except OSError as error:
            raise ConfigError(f"{file}: it cannot be read: {error.strerror}.") from None


class RefusalPrinter:
    def __init__(self) -> None:
        self.count = 0

    def __call__(self, file: str, refusal: Refusal) -> None:
        self.count += 1
        if self.count <= _MOST_REFUSALS_SHOWN:
            item = "" if refusal.item is None else f", item {refusal.item + 1}"
            line = f": line {refusal.origin}" if refusal.origin else ""  # A bucket has none.
            print(f"{file}{line}{item}: {printable(refusal.detail)}", file=sys.stderr)
        elif self.count == _MOST_REFUSALS_SHOWN + 1:
            print("Further refused rows are only counted.", file=sys.stderr)
