"""`monitor.replay`: the `replay` command for data frames."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from os import PathLike
from pathlib import Path
from typing import Any

from monitor.cache import shared_calibrator
from monitor.config.load import load, plan
from monitor.config.schema import Config
from monitor.errors import InputError, quoted, unknown
from monitor.explain.wording import counted
from monitor.family.decision import Decision
from monitor.ingest.files.batches import Batch
from monitor.ingest.frames import read_frame
from monitor.ingest.refusal import Refusal
from monitor.service.ordering.replay import OrderedReplay
from monitor.service.summary import doubts_about, starved, summary_of

_MOST_REFUSALS_SHOWN = 5

_Inputs = dict[str, Iterator[tuple[str, Batch]]]


def replay(
    config: str | PathLike[str], frame: Any, *, report: str | PathLike[str] | None = None
) -> dict[str, list[Any]]:
    """The decisions that a configuration file makes on a pandas or polars frame.

    They come by column, so either library's `DataFrame` takes them as they are. For several
    topics, pass a mapping from their names to frames. Missing values are skipped. Rows that are
    refused, and anything that could pass for calm, give a UserWarning. `report` names an HTML file
    to write, with each alarm's account and charts, and what other budgets would have raised.
    """
    loaded, refusals = load(Path(config)), list[str]()

    def note(name: str, refusal: Refusal) -> None:
        if len(refusals) < _MOST_REFUSALS_SHOWN:
            refusals.append(f"{name}: row {refusal.origin}: {refusal.detail}")

    inputs = _inputs(loaded, frame)
    run = OrderedReplay(loaded, plan(loaded, shared_calibrator()), note)
    decisions = list(run.run(inputs)) if report is None else _reported(loaded, run, inputs, report)
    doubts = [
        f'family "{name}": {each}' for name in run.machines for each in doubts_about(run, name)
    ]
    if refusals:
        heading = f"{counted(run.tally.refused.total(), 'row')} could not be used:"
        doubts.insert(0, "\n".join([heading, *refusals]))
    for doubt in (*doubts, *starved(loaded, run)):
        warnings.warn(doubt, stacklevel=2)
    return _by_column(loaded, decisions)


def _reported(
    config: Config, run: OrderedReplay, inputs: _Inputs, path: str | PathLike[str]
) -> list[Decision]:
    from monitor.web.page.replay_report import Report  # Its templates are slow to load.

    report = Report(config, run.machines)
    run.trials = report.trials
    report.add(decisions := list(run.run(inputs)))
    summary = summary_of(run, Counter((each.family, each.decision) for each in decisions))
    html = report.html("Replay of a data frame", [*summary, *starved(config, run)])
    Path(path).write_text(html, "utf-8")
    return decisions


def _inputs(config: Config, given: Any) -> _Inputs:
    topics, inputs = config.topics, _Inputs()
    if not isinstance(given, Mapping):
        if len(topics) > 1:
            raise InputError(
                f"{config.path} reads the topics {quoted(topics)}. Say which one the frame is "
                f'for, as in {{"{next(iter(topics))}": frame}}.'
            )
        given = dict.fromkeys(topics, given)
    for topic, frame in given.items():
        if topic not in topics:
            raise InputError(f"{config.path}: {unknown('topic', str(topic), topics)}")
        name = f'the frame for "{topic}"' if len(topics) > 1 else "the frame"
        inputs[topic] = zip(repeat(name), read_frame(name, frame, topics[topic]))
    return inputs


def _by_column(config: Config, decisions: Sequence[Decision]) -> dict[str, list[Any]]:
    """Flat, and with the same columns whether or not there is any decision."""
    columns = {
        name: [getattr(decision, name) for decision in decisions]
        for name in ("id", *Decision.__struct_fields__)
    }
    columns["warnings"] = [", ".join(each) or None for each in columns["warnings"]]
    intervals, labels = columns.pop("interval"), columns.pop("labels")
    for side, name in enumerate(("interval_low", "interval_high")):
        columns[name] = [interval and interval[side] for interval in intervals]
    for field in (by for f in config.families for s in f.sources.values() for by in s.by):
        columns[f"labels.{field}"] = [each.get(field) for each in labels]
    return columns
