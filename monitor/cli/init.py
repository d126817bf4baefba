"""`monitor init`."""

import shlex
import sys
from dataclasses import asdict
from pathlib import Path

from monitor.draft.findings import Answers
from monitor.draft.summary import summary
from monitor.draft.survey import survey
from monitor.draft.writer import draft
from monitor.errors import ConfigError
from monitor.ingest.files.options import FileOptions


def init(file: Path, output: Path | None, options: FileOptions, answers: Answers) -> None:
    if not file.is_file():
        raise ConfigError(f"{file}: there is no such file. Check the path.")
    found = survey(file, options, answers)
    text = draft(file.name.split(".")[0], found)
    print(*summary(found), sep="\n", file=sys.stderr)
    if output is None:
        sys.stdout.buffer.write(text.encode())
        return
    try:
        with output.open("x", encoding="utf-8") as written:
            written.write(text)
    except OSError as error:
        raise ConfigError(f"{output}: {error.strerror}. Choose another --output.") from None
    print(f"Wrote {output}. Its comments explain each choice. Try it with:", file=sys.stderr)
    command = ["monitor", "replay", str(output), str(file)]
    for option, value in asdict(options).items():
        command += [f"--{option}"] * bool(value) + [value] * isinstance(value, str)
    print(f"  {shlex.join(command)}", file=sys.stderr)
