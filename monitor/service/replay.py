"""Feeds files to the daemon's own extraction and families, with no log in between."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from monitor.compiled import Ints
from monitor.config.formats import decoders_for
from monitor.config.schema import Config
from monitor.engine.diagnoses import Diagnoses, Finding
from monitor.engine.machines import machine_for
from monitor.errors import InputError
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.design import Design
from monitor.family.observations import Observations, Outcome
from monitor.family.plan import Plan
from monitor.history.backtest import Trial
from monitor.ingest.extract import Extractor
from monitor.ingest.files.batches import Batch
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.reader import read_batches
from monitor.ingest.refusal import Cause, Refusal
from monitor.ingest.source import SourcedFamily
from monitor.ingest.table import Table
from monitor.ingest.tally import Tally, about_stray, overflows
from monitor.service.notes import notes_on
from monitor.service.ordering.timeline import in_time_order
from monitor.service.unfinished import rises_at_the_end
from monitor.watch.machine import WatchMachine

_Inputs = Mapping[str, Iterable[tuple[str, Batch]]]
"""By topic, each batch after the name of its file."""
_Tables = dict[int, tuple[str, Table]]


class Replay:
    def __init__(
        self, config: Config, plans: Mapping[str, Plan], on_refusal: Callable[[str, Refusal], None]
    ) -> None:
        self.machines = {name: machine_for(plan) for name, plan in plans.items()}
        self.trials: Mapping[str, Sequence[Trial]] = {}
        """By family, others that are fed the same observations."""
        self.tally = Tally()
        self._config = config
        self.last_alarms: list[Decision] = []
        """Those in buckets that were still open at the end."""
        self.findings: list[Finding] = []
        """The first stream to break each assumption of each hypothesis."""
        self.diagnoses = {
            name: Diagnoses(machine, self._note) for name, machine in self.machines.items()
        }
        self._on_refusal = on_refusal
        self._sources = {family.design.name: family.sources for family in config.families}
        self._decoders = decoders_for(config.topics, config.formats, from_files=True)
        self._extractors = {t: Extractor(t, config.families, plans) for t in config.topics}

    def run(self, inputs: _Inputs) -> Iterator[Decision]:
        topics = list(inputs)
        for family in self._config.families:
            machine = self.machines[family.design.name]
            for history in history_of(self._config, family, machine.plan):
                self._feed(machine, history)
        for tables, found in self._turns(inputs):
            for name, observations in found.items():
                machine = self.machines[name]
                if any(map(machine.plan.needs_time, self._sources[name])):
                    places = _places(observations.record, tables, len(topics))
                    observations = replace(observations, place=places)
                decisions, fates, strays = self._feed(machine, observations)
                self.tally.add_fates(machine.design, observations, fates)
                for position, cause, detail in overflows(machine.design, observations, fates):
                    row, index = divmod(int(observations.record[position]), len(topics))
                    file, table = tables[index]
                    refusal = Refusal(int(table.origins[row]), cause, detail, table.item(row))
                    self._refuse(topics[index], file, refusal)
                for stray in strays:
                    self._set_aside(machine.design, stray, next(iter(tables.values()))[0])
                yield from decisions
        for machine in self.machines.values():
            self.findings += notes_on(machine, self.tally)
            yield from _last_steps(machine)
            self.last_alarms += rises_at_the_end(machine)
            for trial in self.trials.get(machine.design.name, ()):
                trial.note([*_last_steps(trial.machine), *rises_at_the_end(trial.machine)])
        yield from self.last_alarms

    def _feed(self, machine: BaseMachine, observations: Observations) -> Outcome:
        for trial in self.trials.get(machine.design.name, ()):
            trial.note(trial.machine.feed(observations).decisions)
        return machine.feed(observations)

    def _set_aside(self, design: Design, stray: Observations, file: str) -> None:
        assert stray.place is not None
        entry, line = int(stray.entry[0]), int(stray.place[0])
        topic = self._sources[design.name][entry].topic
        self.tally.used -= Counter([(design.name, design.hypotheses[entry].name)])
        refusal = Refusal(max(line, 0), Cause.BAD_TIME, about_stray(stray))
        self._refuse(topic, file, refusal)

    def collect(self, inputs: _Inputs, family: str) -> list[Observations]:
        return list(self.untested(inputs, family))

    def untested(self, inputs: _Inputs, family: str) -> Iterator[Observations]:
        """A family's observations, with record numbers that keep rising."""
        start = 0
        for _, found in self._turns(inputs):
            if family in found:
                yield (part := replace(found[family], record=found[family].record + start))
                start = int(part.record[-1]) + 1

    def _turns(self, inputs: _Inputs) -> Iterator[tuple[_Tables, dict[str, Observations]]]:
        """A batch from each topic. Within it the topics take turns, a row at a time."""
        for turn in zip_longest(*inputs.values()):
            tables: _Tables = {}
            parts: dict[str, list[Observations]] = {}
            for index, (topic, named) in enumerate(zip(inputs, turn, strict=True)):
                if named is not None:
                    tables[index] = named[0], named[1].table(self._decoders[topic])
                    for name, found in self._extract(topic, *tables[index]).items():
                        numbered = replace(found, record=found.record * len(inputs) + index)
                        parts.setdefault(name, []).append(numbered)
            yield tables, {name: Observations.interleave(of) for name, of in parts.items()}

    def _extract(self, topic: str, file: str, table: Table) -> dict[str, Observations]:
        extracted = self._extractors[topic].extract(table)
        self.tally.records[topic] += len(table) + len(table.unreadable)
        self.tally.skipped.update(extracted.skipped)
        self.tally.arms.update(extracted.arms)
        for refusal in extracted.refusals:
            self._refuse(topic, file, refusal)
        return extracted.observations

    def _note(self, finding: Finding, count: int) -> None:
        self.findings += [finding] if count == 1 else []

    def _refuse(self, topic: str, file: str, refusal: Refusal) -> None:
        self.tally.refused[topic, refusal.cause] += 1
        self._on_refusal(file, refusal)


def _last_steps(machine: BaseMachine) -> list[Decision]:
    return machine.end_steps() if isinstance(machine, WatchMachine) else []


def _places(records: Ints, tables: _Tables, topics: int) -> Ints:
    if topics == 1:
        return tables[0][1].origins[records]
    (rows, indices), places = np.divmod(records, topics), np.empty_like(records)
    for index, (_, table) in tables.items():
        places[indices == index] = table.origins[rows[indices == index]]
    return places


def history_of(config: Config, family: SourcedFamily, plan: Plan) -> Iterator[Observations]:
    """What the family's `history` files hold, in time order. They must be wholly readable."""

    def refuse(file: str, refusal: Refusal) -> None:
        raise InputError(f"{file}: line {refusal.origin}: {refusal.detail}")

    name = family.design.name
    for topic, path in dict.fromkeys((s.topic, s.history) for s in family.sources.values()):
        if path is None:
            continue
        sources = {e: s for e, s in family.sources.items() if (s.topic, s.history) == (topic, path)}
        narrowed = replace(config, families=[replace(family, sources=sources)])
        try:
            with path.open("rb") as file:
                batches = read_batches(str(path), file, narrowed.topics[topic], FileOptions())
                inputs = {topic: ((str(path), batch) for batch in batches)}
                read = Replay(narrowed, {name: plan}, refuse).untested(inputs, name)
                parts = in_time_order(narrowed.families[0], read)
                first = next(parts, None)  # This reads the whole file.
        except OSError as error:
            raise InputError(f"{path}: the history cannot be read: {error.strerror}.") from None
        if first is None:
            raise InputError(f'{path}: it holds no observations for family "{name}".')
        yield from (replace(part, priming=True) for part in chain([first], parts))
