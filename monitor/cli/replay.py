"""`monitor replay`."""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from monitor.cache import shared_calibrator
from monitor.cli.exports import DecisionCsv, replacing
from monitor.cli.inputs import FileReader, RefusalPrinter, files_by_topic
from monitor.cli.tables import DecisionTable
from monitor.config.load import load, plan
from monitor.config.schema import Config
from monitor.explain.account import Accounts
from monitor.explain.verdict import EXIT_STATUS, Ledger, Word, check_subject
from monitor.family.decision import Decision
from monitor.ingest.files.options import FileOptions
from monitor.service.ordering.replay import OrderedReplay
from monitor.service.replay import Replay
from monitor.service.summary import starved, summary_of

_ROWS_AT_ONCE = 5_000


def replay(
    path: Path,
    arguments: Sequence[str],
    options: FileOptions,
    as_json: bool,
    report_path: Path | None = None,
    csv_path: Path | None = None,
    wants_verdict: bool = False,
) -> int:
    config = load(path)
    ledger = _ledger_for(config) if wants_verdict else None
    files = files_by_topic(config, arguments)
    names = [name for of_topic in files.values() for name in of_topic]
    refusals, table, made = RefusalPrinter(), DecisionTable(), Counter[tuple[str, str]]()
    run = OrderedReplay(config, plan(config, shared_calibrator()), refusals)
    with ExitStack() as written:
        exports: list[Callable[[list[Decision]], None]] = []
        if ledger:
            exports.append(ledger.extend)
        if csv_path:
            exports.append(
                DecisionCsv(written.enter_context(replacing(csv_path, [path, *names]))).add
            )
        if report_path:
            from monitor.web.page.replay_report import Report  # Its templates are slow to load.

            in_use: list[str | Path] = [path, *names, *filter(None, [csv_path])]
            page = written.enter_context(replacing(report_path, in_use))
            report = Report(config, run.machines)
            run.trials = report.trials
            exports.append(report.add)
        with FileReader(options) as reader:
            inputs = {
                topic: reader.batches(of, config.topics[topic]) for topic, of in files.items()
            }
            decisions = run.run(inputs)
            while batch := list(islice(decisions, 1 if as_json else _ROWS_AT_ONCE)):
                made.update((decision.family, decision.decision) for decision in batch)
                for export in exports:
                    export(batch)
                if as_json:
                    sys.stdout.buffer.write(f"{batch[0].to_json()}\n".encode())
                else:
                    table.print(batch)
        problems = list(starved(config, run))
        summary = [*summary_of(run, made), *problems]
        if report_path:
            title = f"Replay of {', '.join(Path(name).name for name in names)}"
            page.write(report.html(title, summary))
    sys.stdout.flush()
    if not as_json:
        print("" if made else "No decisions.", flush=True)
    wrote = (f"Wrote {each}." for each in (csv_path, report_path) if each)
    print(*summary, *wrote, sep="\n", file=sys.stderr)
    if ledger:
        return _conclude(run, ledger, is_whole=not (refusals.count or problems))
    return 1 if refusals.count or problems else 0


def _ledger_for(config: Config) -> Ledger:
    if all(family.design.procedure == "watch" for family in config.families):
        check_subject(config.families[0].design, None)
    return Ledger(Accounts(config.families))


def _conclude(run: Replay, ledger: Ledger, is_whole: bool) -> int:
    """Every instance of every family must pass, apart from those that watch."""
    words: set[Word] = set()
    for machine in (each for each in run.machines.values() if each.design.procedure != "watch"):
        for instance in machine.catalog.instance_labels or [None]:
            words.add((found := ledger.verdict(machine.design, instance)).verdict)
            print(found, file=sys.stderr)
    word: Word = "fail" if "fail" in words else "inconclusive"
    if words == {"pass"} and is_whole:
        word = "pass"
    why = ", since some rows could not be read" * (words == {"pass"} and not is_whole)
    print(f"Verdict: {word}{why}.", file=sys.stderr)
    return EXIT_STATUS[word]
