"""`monitor explain`."""

import re
import sys
import textwrap
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain, takewhile
from pathlib import Path

import msgspec
import typer

from monitor.cli.decisions import pages
from monitor.cli.inputs import STANDARD_INPUT
from monitor.config.load import load
from monitor.config.schema import Config
from monitor.errors import ConfigError, InputError
from monitor.explain.account import Accounts
from monitor.family.decision import Decision
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.text import open_text, reading
from monitor.ingest.refusal import shown
from monitor.telemetry import logs

_ID_START = re.compile(r"[0-9a-f]{6,32}")


def explain(path: Path, which: str | None, file: str | None) -> None:
    logs.configure("warning")
    config = load(path)
    decision = _find(_published(config) if file is None else _in_file(file), which)
    account = Accounts(config.families).of(decision)
    typer.secho(account.headline, bold=True)
    print()
    for label, text in (*account.facts.items(), ("Decision", decision.id)):
        start = f"  {label}".ljust(13)
        print(textwrap.fill(text, 100, initial_indent=start, subsequent_indent=" " * 13))


def _find(decisions: Iterator[Decision], which: str | None) -> Decision:
    named, by_id = None, {}
    could_be_id = _ID_START.fullmatch(which or "")
    for each in decisions:
        if which is None or which in (each.stream, each.hypothesis, each.instance, each.family):
            named = each
        elif could_be_id and each.id.startswith(which):
            by_id[each.id] = each
    if len(by_id) > 1 and named is None:
        raise InputError(f"{len(by_id)} decisions have an id that starts with {which}. Give more.")
    if found := named or next(iter(by_id.values()), None):
        return found
    if which is None:
        raise InputError("there are no decisions yet.")
    raise InputError(
        f"no decision has the id or name {shown(which)}. `monitor decisions` lists all."
    )


def _published(config: Config) -> Iterator[Decision]:
    for record in chain.from_iterable(takewhile(bool, pages(config))):
        yield msgspec.json.decode(record, type=Decision)


def _in_file(file: str) -> Iterator[Decision]:
    piped = file == STANDARD_INPUT
    try:
        opened = nullcontext(sys.stdin.buffer) if piped else Path(file).open("rb")  # noqa: SIM115
    except OSError as error:
        raise ConfigError(f"{file}: it cannot be read: {error.strerror}.") from None
    with opened as stream, reading("standard input" if piped else file):
        for number, line in enumerate(open_text(stream, FileOptions()), start=1):
            try:
                yield from [msgspec.json.decode(line, type=Decision)] if line.strip() else ()
            except (msgspec.DecodeError, UnicodeError) as error:
                raise InputError(
                    f"line {number} is not a decision record ({error}). "
                    "--from takes the output of `monitor replay --json`."
                ) from None
