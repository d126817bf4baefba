"""`monitor replay`."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from monitor.cache import shared_calibrator
from monitor.cli.exports import DecisionCsv, replacing
from monitor.cli.inputs import FileReader, RefusalPrinter, files_by_topic
from monitor.cli.tables import DecisionTable
from monitor.config.load import load, plan
from monitor.config.schema import Config
from monitor.engine.status import status
from monitor.errors import quoted
from monitor.explain.wording import counted, printable
from monitor.ingest.files.options import FileOptions
from monitor.ingest.refusal import Skip
from monitor.service.ordering.replay import OrderedReplay
from monitor.service.replay import Replay
from monitor.web.page.replay_report import Report

_ROWS_AT_ONCE = 5_000
_SKIPS = {
    Skip.FILTERED: "filtered out",
    Skip.MISSING: "missing",
    Skip.ZERO: "equal to the null",
    Skip.DUPLICATE: "duplicates",
    Skip.UNUSED: "no longer needed",
}


def replay(
    path: Path,
    arguments: Sequence[str],
    options: FileOptions,
    as_json: bool,
    report_path: Path | None = None,
    csv_path: Path | None = None,
) -> int:
    config = load(path)
    files = files_by_topic(config, arguments)
    names = [name for of_topic in files.values() for name in of_topic]
    refusals, table, made = RefusalPrinter(), DecisionTable(), Counter[tuple[str, str]]()
    run = OrderedReplay(config, plan(config, shared_calibrator()), refusals)
    with ExitStack() as written:
        exports: list[Report | DecisionCsv] = []
        if csv_path:
            exports.append(DecisionCsv(written.enter_context(replacing(csv_path, [path, *names]))))
        if report_path:
            in_use: list[str | Path] = [path, *names, *filter(None, [csv_path])]
            page = written.enter_context(replacing(report_path, in_use))
            exports.append(report := Report(config, run.machines))
        with FileReader(options) as reader:
            inputs = {
                topic: reader.batches(of, config.topics[topic]) for topic, of in files.items()
            }
            decisions = run.run(inputs)
            while batch := list(islice(decisions, 1 if as_json else _ROWS_AT_ONCE)):
                made.update((decision.family, decision.decision) for decision in batch)
                for export in exports:
                    export.add(batch)
                if as_json:
                    sys.stdout.buffer.write(f"{batch[0].to_json()}\n".encode())
                else:
                    table.print(batch)
        problems = list(_starved(config, run))
        summary = [*_summary(run, made), *problems]
        if report_path:
            title = f"Replay of {', '.join(Path(name).name for name in names)}"
            page.write(report.html(title, summary))
    sys.stdout.flush()
    if not as_json:
        print("" if made else "No decisions.", flush=True)
    wrote = (f"Wrote {each}." for each in (csv_path, report_path) if each)
    print(*summary, *wrote, sep="\n", file=sys.stderr)
    return 1 if refusals.count or problems else 0


def _summary(run: OrderedReplay, made: Counter[tuple[str, str]]) -> Iterator[str]:
    causes = Counter[str]()
    for (_, cause), count in run.tally.refused.items():
        causes[cause] += count
    refused = ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())
    yield f"Read {counted(run.tally.records.total(), 'row')}." + f" Refused: {refused}." * bool(
        refused
    )
    for name, machine in run.machines.items():
        now = status(machine, limit=0)
        used = sum(count for (family, _), count in run.tally.used.items() if family == name)
        skipped = Counter[Skip]()
        for (family, _, reason), count in run.tally.skipped.items():
            skipped[reason] += count * (family == name)
        rest = "".join(f", {skipped[k]:,} {words}" for k, words in _SKIPS.items() if skipped[k])
        outcomes = (
            f"{made[name, 'reject']:,} rejected, {made[name, 'accept']:,} accepted, "
            f"{now.active:,} undecided"
        )
        if now.procedure == "watch":
            outcomes = f"{counted(made[name, 'reject'], 'alarm')}, {now.rejected:,} still open"
        yield f"{name}: {outcomes}. {counted(used, 'observation')} used{rest}."
        if name in run.sorted_by:
            yield f"  Its rows were sorted by {quoted(run.sorted_by[name])}."
        if now.warming_up:
            yield (
                f"  {counted(now.warming_up, 'stream')} never finished warming up, so "
                "could raise no alarm."
            )
        if now.open_buckets:
            yield f"  {counted(now.open_buckets, 'bucket')} at the end stayed open and untested."
        if now.silent_buckets:
            yield (
                f"  {counted(now.silent_buckets, 'bucket')} had no records at all: "
                "skipped, not zero."
            )
        for finding in (each for each in run.findings if each.family == name):
            count = run.diagnoses[name].counts[finding.hypothesis, finding.assumption]
            example = printable(finding.stream or finding.instance or finding.hypothesis)
            others = f" and {counted(count - 1, 'other')}" * (count > 1)
            yield f'  Warning for "{example}"{others}: {finding.detail}'
        if now.holding_back:
            yield f"  Lockstep is waiting for {counted(now.holding_back, 'stream')}."
        if now.unseen and now.active and machine.plan.checkpoints.last:
            yield (
                f"  Nothing is accepted until every stream has finished, and max_streams allows "
                f"for {now.unseen:,} more."
            )


def _starved(config: Config, run: Replay) -> Iterator[str]:
    """A misspelled field in JSON makes every value missing, which must not look like calm."""
    if not run.tally.records.total():
        yield "There were no rows to read. Check the export."
    for family in config.families:
        for entry, source in family.sources.items():
            place = family.design.name, family.design.hypotheses[entry].name
            missing = run.tally.skipped[*place, Skip.MISSING]
            seen = run.tally.used[place] + sum(
                run.tally.skipped[*place, reason] for reason in (Skip.ZERO, Skip.UNUSED)
            )
            if missing and not seen:
                fields = dict.fromkeys(name for e in source.expressions for name in e.fields)
                yield (
                    f'family "{place[0]}", hypothesis "{place[1]}": no row had a value. '
                    f"Check that the records have {quoted(fields)}."
                )
