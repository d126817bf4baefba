"""Feeds files to the daemon's own extraction and families, with no log in between."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import zip_longest

from monitor.config.schema import Config
from monitor.family.decision import Decision
from monitor.family.machine import Machine
from monitor.family.observations import Observations
from monitor.family.plan import Plan
from monitor.ingest.extract import Extractor
from monitor.ingest.files.batches import Batch
from monitor.ingest.records import RecordDecoder
from monitor.ingest.refusal import Refusal
from monitor.ingest.table import Table
from monitor.ingest.tally import Tally, overflows

_Inputs = Mapping[str, Iterable[tuple[str, Batch]]]
"""By topic, each batch after the name of its file."""
_Tables = dict[int, tuple[str, Table]]


class Replay:
    def __init__(
        self, config: Config, plans: Mapping[str, Plan], on_refusal: Callable[[str, Refusal], None]
    ) -> None:
        self.machines = {name: Machine(plan) for name, plan in plans.items()}
        self.tally = Tally()
        self._on_refusal = on_refusal
        self._decoders = {topic: RecordDecoder(fields) for topic, fields in config.topics.items()}
        self._extractors = {t: Extractor(t, config.families, plans) for t in config.topics}

    def run(self, inputs: _Inputs) -> Iterator[Decision]:
        topics = list(inputs)
        for tables, found in self._turns(inputs):
            for name, observations in found.items():
                machine = self.machines[name]
                decisions, fates = machine.feed(observations)
                self.tally.add_fates(machine.design, observations, fates)
                for position, cause, detail in overflows(machine.design, observations, fates):
                    row, index = divmod(int(observations.record[position]), len(topics))
                    file, table = tables[index]
                    refusal = Refusal(int(table.origins[row]), cause, detail, table.item(row))
                    self._refuse(topics[index], file, refusal)
                yield from decisions

    def collect(self, inputs: _Inputs, family: str) -> list[Observations]:
        """A family's observations, untested, with record numbers that keep rising."""
        parts: list[Observations] = []
        for _, found in self._turns(inputs):
            if family in found:
                start = parts[-1].record[-1] + 1 if parts else 0
                parts.append(replace(found[family], record=found[family].record + start))
        return parts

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
        for refusal in extracted.refusals:
            self._refuse(topic, file, refusal)
        return extracted.observations

    def _refuse(self, topic: str, file: str, refusal: Refusal) -> None:
        self.tally.refused[topic, refusal.cause] += 1
        self._on_refusal(file, refusal)
