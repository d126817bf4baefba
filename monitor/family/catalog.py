"""Which row belongs to which instance, entry and stream. Rows are made on first sight."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from heapq import heappop
from itertools import repeat
from typing import Any

import numpy as np

from monitor.compiled import Codes, Floats, Ints, kernel, unsigned
from monitor.family import tables
from monitor.family.observations import Fate, Keys, Observations
from monitor.family.plan import Plan
from monitor.family.tables import (
    INSTANCE,
    NEWEST_ROW,
    NONE,
    NUMBER,
    OVER,
    ROUND,
    SAMPLING,
    SLOT,
    Growing,
)
from monitor.stats.base import ESTIMATE, P_ALTERNATIVE, STATISTIC, P

_UNKNOWN = -100


class Catalog:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.max_instances = plan.design.max_instances
        self._entries = len(plan.design.hypotheses)
        self._has_streams = np.array([bool(h.max_streams) for h in plan.design.hypotheses])
        self.marks = Growing(tables.MARK_WIDTH, np.int32)
        self.evidence = Growing(plan.look_width + 1, np.float64)
        self.instances = Growing(tables.INSTANCE_WIDTH, np.int64)
        self.gates = Growing(2, np.float64)
        """Per instance, the p-values against the null and the alternative that wake the driver."""
        # With an allowance for groups, which have rows too.
        most = [9 * size // 8 * (self.max_instances or 1) for size in plan.procedure.sizes]
        self.states = {
            entry: [
                Growing(each.state_size, np.float64, most[entry])
                for each in (test, *plan.mirrors[entry])
            ]
            for entry, test in plan.tests.items()
        }
        self.checks = {
            entry: Growing(each.components * each.size, np.float64)
            for entry, each in plan.checkers.items()
        }
        """By slot, as far as they go."""
        self.rounds_before = 0
        """Those of earlier revisions. Published round numbers go on from there."""
        self.on_renumbered: list[Callable[[Ints], None]] = []
        """Each is told the former number of every row."""
        self.stream_labels: list[str | None] = []
        self.instance_labels: list[str | None] = []
        self._blank_evidence = np.zeros(plan.look_width + 1)
        self._blank_evidence[[P, P_ALTERNATIVE, STATISTIC, ESTIMATE]] = 1, 1, np.nan, np.nan
        self.reindex()

    def reindex(self) -> None:
        """Rebuild every look-up from the tables and the labels."""
        self.numbering = object()
        """Replaced whenever rows may have been renumbered."""
        self.instance_ids = {label: i for i, label in enumerate(self.instance_labels)}
        self._single_rows = Growing(self._entries, np.int32)
        self._single_rows.append(len(self.instances), NONE)
        self._stream_rows: dict[tuple[int, int], dict[str, int]] = defaultdict(dict)
        self._vacant: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
        """By instance, entry and whether they are groups' rows. Each is a heap."""
        self._recent: dict[int, tuple[Sequence[str], Codes]] = {}
        owner, entry = self.marks.rows[:, INSTANCE], self.marks.rows[:, NUMBER] % self._entries
        singles = np.flatnonzero(~self._has_streams[entry])
        self._single_rows.rows[owner[singles], entry[singles]] = singles
        keys = zip(owner.tolist(), entry.tolist(), strict=True)
        for row, (key, label) in enumerate(zip(keys, self.stream_labels, strict=True)):
            if label is not None:
                self._stream_rows[key][label] = row

    def stored_tables(self) -> dict[str, Growing[Any]]:
        states = {
            f"state {entry} {index}": state
            for entry, of_entry in self.states.items()
            for index, state in enumerate(of_entry)
        }
        checks = {f"checks {entry}": table for entry, table in self.checks.items()}
        shared = ("marks", "evidence", "instances", "gates")
        return {name: getattr(self, name) for name in shared} | states | checks

    def rows_of(self, instance: int) -> Codes:
        return tables.rows_of(instance, self.marks.rows, self.instances.rows)

    def rows_in(self, entry: int) -> Codes:
        """Those of a tested entry, in the order of their slots."""
        return np.flatnonzero(self.marks.rows[:, NUMBER] % self._entries == entry).astype(np.int32)

    def find(self, instance: int, entry: int, stream: str | None) -> int:
        if stream is None:
            return int(self._single_rows.rows[instance, entry])
        return self._stream_rows.get((instance, entry), {}).get(stream, NONE)

    def row_named(self, hypothesis: str, stream: str | None, instance: str | None) -> int:
        names = [declared.name for declared in self.plan.design.hypotheses]
        if hypothesis not in names or instance not in self.instance_ids:
            return NONE
        return self.find(self.instance_ids[instance], names.index(hypothesis), stream)

    def names_of(self, row: int) -> tuple[str, str | None, str | None]:
        """Its hypothesis, stream and instance."""
        hypothesis = self.plan.design.hypotheses[self.entry_of(row)]
        instance = self.instance_labels[self.marks.rows[row, INSTANCE]]
        return hypothesis.name, self.stream_labels[row], instance

    def entry_of(self, row: int) -> int:
        return int(self.marks.rows[row, NUMBER]) % self._entries

    def declare(self, entry: int, labels: list[str]) -> list[int]:
        """Make rows for streams of the only instance before they have sent anything."""
        codes = np.arange(len(labels), dtype=np.int32)
        rows: list[int] = self._stream_rows_for(entry, codes * 0, Keys(codes, labels)).tolist()
        return rows

    def state_of(self, row: int, entry: int) -> Floats:
        return np.asarray(self.states[entry][0].rows[self.marks.rows[row, SLOT]])

    def shortage(self, observations: Observations) -> str | None:
        """Say which limit these observations would pass, without changing anything."""
        instances, streams = observations.instance, observations.stream
        if instances is not None and self.max_instances:
            named = {instances.labels[code] for code in np.unique(instances.codes).tolist()}
            unseen = sum(label not in self.instance_ids for label in named)
            if len(self.instance_ids) + unseen > self.max_instances:
                return f"there would be more than max_instances = {self.max_instances} instances."
        if streams is None or self._knows_all(observations, streams):
            return None
        new: dict[tuple[str | None, int], set[str]] = defaultdict(set)
        owner_codes = np.zeros_like(streams.codes) if instances is None else instances.codes
        for owner, entry, code in set(
            zip(
                owner_codes.tolist(),
                observations.entry.tolist(),
                streams.codes.tolist(),
                strict=True,
            )
        ):
            label = None if instances is None else instances.labels[owner]
            new[label, entry].add(streams.labels[code])
        for (label, entry), labels in new.items():
            known = self._stream_rows.get((self.instance_ids.get(label, NONE), entry), {})
            total = len(known) + sum(stream not in known for stream in labels)
            hypothesis = self.plan.design.hypotheses[entry]
            if hypothesis.expire_after:  # Places may come free within the batch.
                continue
            if hypothesis.max_streams and total > max(self.plan.procedure.sizes[entry], len(known)):
                return (
                    f'hypothesis "{hypothesis.name}" would have {total - hypothesis.total} '
                    "streams, and alpha is "
                    f"shared among max_streams = {hypothesis.max_streams}."
                )
        return None

    def _knows_all(self, observations: Observations, streams: Keys) -> bool:
        labels, rows_by_code = self._recent.get(0, ((), np.empty(0, dtype=np.int32)))
        if self._entries > 1 or labels is not streams.labels or not len(observations):
            return False
        return _look_up(streams.codes, rows_by_code)[1] >= 0

    def resolve(self, observations: Observations) -> Codes:
        """Each observation's row or, where it has none, its Fate negated."""
        entry, streams = observations.entry, observations.stream
        if observations.instance is None:
            if self._entries == 1 and streams is not None:
                return self._rows_in_only_instance(0, streams)
            owner = np.zeros(len(entry), dtype=np.int32)
        else:
            owner = self.owners(observations.instance)
        live = owner >= 0
        rows = owner.copy()
        rows[live] = self._single_rows.rows[owner[live], entry[live]]
        for streamed in np.flatnonzero(self._has_streams).tolist():
            here = np.flatnonzero(live & (entry == streamed))
            if not len(here):
                continue
            assert streams is not None
            keys = Keys(streams.codes[here], streams.labels)
            if observations.instance is None:
                rows[here] = self._rows_in_only_instance(streamed, keys)
            else:
                rows[here] = self._stream_rows_for(streamed, owner[here], keys)
        return rows

    def owners(self, keys: Keys) -> Codes:
        """Each one's instance, which is made on first sight, or its Fate negated."""
        assert self.max_instances is not None
        codes, first, inverse = np.unique(keys.codes, return_index=True, return_inverse=True)
        owners = np.empty(len(codes), dtype=np.int32)
        new: list[str | None] = []
        for index in np.argsort(first).tolist():
            label = keys.labels[codes[index]]
            if label not in self.instance_ids and len(self.instance_ids) < self.max_instances:
                self.instance_ids[label] = len(self.instance_ids)
                new.append(label)
            owners[index] = self.instance_ids.get(label, -Fate.TOO_MANY_INSTANCES)
        self.add_instances(new)
        known = np.flatnonzero(owners >= 0)
        owners[known[self.instances.rows[owners[known], OVER] > 0]] = -Fate.UNUSED
        return owners[inverse]

    def _rows_in_only_instance(self, entry: int, keys: Keys) -> Codes:
        """A caller that keeps passing the same labels skips the look-up by text."""
        labels, known = self._recent.get(entry, ((), np.empty(0, dtype=np.int32)))
        if labels is not keys.labels:
            listed = keys.labels if isinstance(keys.labels, list) else ()
            found = map(self._stream_rows[0, entry].get, listed, repeat(_UNKNOWN))
            known = np.fromiter(found, np.int32, len(listed))
        rows, lowest = _look_up(keys.codes, known)
        if lowest == _UNKNOWN:
            new = rows == _UNKNOWN
            codes = keys.codes[new]
            if (needed := int(codes.max()) + 1) > len(known):
                known = np.pad(known, (0, needed - len(known)), constant_values=_UNKNOWN)
            rows[new] = known[codes] = self._stream_rows_for(
                entry, np.zeros_like(codes), Keys(codes, keys.labels)
            )
        self._recent[entry] = keys.labels, known
        return rows

    def _stream_rows_for(self, entry: int, owner: Codes, keys: Keys) -> Codes:
        pairs = owner.astype(np.int64) << 32 | keys.codes
        _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
        arrival = np.argsort(first)
        first = first[arrival]
        room, next_row = self.plan.procedure.sizes[entry], len(self.marks)
        found, owners, numbers = [], [], []
        for instance, code in zip(owner[first].tolist(), keys.codes[first].tolist(), strict=True):
            known, label = self._stream_rows[instance, entry], keys.labels[code]
            row = known.get(label)
            if row is None and len(known) < room and self._vacant.get((instance, entry, False)):
                row = known[label] = self._reoccupy(instance, entry, False, label)
            elif row is None and len(known) < room:
                owners.append(instance)
                numbers.append(len(known) * self._entries + entry)
                self.stream_labels.append(label)
                row = known[label] = next_row
                next_row += 1
            found.append(-Fate.TOO_MANY_STREAMS if row is None else row)
        if owners:
            self._add_rows(entry, np.array(owners, np.int32), np.array(numbers, np.int32))
        rows = np.empty(len(found), dtype=np.int32)
        rows[arrival] = found
        return rows[inverse]

    def _reoccupy(self, instance: int, entry: int, is_group: bool, label: str) -> int:
        row = heappop(self._vacant[instance, entry, is_group])
        self.marks.rows[row, tables.STATUS], self.stream_labels[row] = tables.ACTIVE, label
        return row

    def add_instances(self, labels: list[str | None]) -> None:
        if not labels:
            return
        new = self.instances.append(len(labels))
        self.instance_labels += labels
        self.instance_ids.update(zip(labels, new.tolist(), strict=True))
        self.instances.rows[new, NEWEST_ROW] = NONE
        self.instances.rows[new, ROUND] = 1
        self.instances.rows[new, SAMPLING] = self.plan.procedure.k
        self.gates.append(len(labels), self.plan.opening_gates(1))
        self._single_rows.append(len(labels), NONE)
        self._add_single_rows(new)

    def _add_single_rows(self, new: Codes) -> None:
        for entry in np.flatnonzero(~self._has_streams).tolist():
            self._add_single_rows_of(entry, new)

    def _add_single_rows_of(self, entry: int, new: Codes) -> None:
        self._single_rows.rows[new, entry] = self._add_rows(entry, new, np.full_like(new, entry))
        self.stream_labels += [None] * len(new)

    def _add_rows(self, entry: int, owners: Codes, numbers: Codes) -> Codes:
        rows = self.marks.append(len(owners), NONE)
        self.evidence.append(len(owners), self._blank_evidence)
        marks = self.marks.rows
        marks[rows, tables.STATUS] = tables.ACTIVE
        marks[rows, INSTANCE], marks[rows, NUMBER] = owners, numbers
        for state in self.states.get(entry, ()):
            marks[rows, SLOT] = state.append(len(owners))
        self.extend_checks(entry)
        tables.link(rows, marks, self.instances.rows)
        return rows

    def extend_checks(self, entry: int) -> None:
        if checker := self.plan.checkers.get(entry):
            wanted = min(len(self.states[entry][0]), checker.most_streams)
            self.checks[entry].append(wanted - len(self.checks[entry]))

    def checks_of(self, row: int, entry: int) -> Floats | None:
        slot, table = self.marks.rows[row, SLOT], self.checks.get(entry, ())
        return self.checks[entry].rows[slot] if slot < len(table) else None

    def start_next_round(self, instance: int) -> None:
        if self.instances.rows[instance, NEWEST_ROW] == NONE:  # Its rows were given back.
            self._add_single_rows(np.array([instance], dtype=np.int32))
        rows, counts = self.rows_of(instance), self.instances.rows[instance]
        counts[[SAMPLING, tables.READY, OVER]] = self.plan.procedure.k, 0, 0
        counts[ROUND] += 1
        self.gates.rows[instance] = self.plan.opening_gates(int(counts[ROUND]))
        self.marks.rows[rows, tables.STATUS] = tables.ACTIVE
        self.evidence.rows[rows] = self._blank_evidence
        entries, slots = self.marks.rows[rows, NUMBER] % self._entries, self.marks.rows[rows, SLOT]
        for entry, states in self.states.items():
            for state in states:
                state.rows[slots[entries == entry]] = 0
        for entry, checks in self.checks.items():
            checks.rows[slots[(entries == entry) & (slots < len(checks))]] = 0

    def drop_finished(self) -> None:
        """Give back the rows of finished instances, and renumber the rest.

        The instances' labels stay, so that none is ever restarted with a fresh alpha.
        """
        kept = np.flatnonzero(self.instances.rows[self.marks.rows[:, INSTANCE], OVER] == 0)
        marks = self.marks.rows[kept]
        for entry, states in self.states.items():
            here = np.flatnonzero(marks[:, NUMBER] % self._entries == entry)
            for state in [*states, self.checks[entry]] if entry in self.checks else states:
                state.replace(state.rows[marks[here, SLOT]])
            marks[here, SLOT] = np.arange(len(here))
        self.marks.replace(marks)
        self.evidence.replace(self.evidence.rows[kept])
        self.stream_labels = [self.stream_labels[row] for row in kept.tolist()]
        self.instances.rows[:, NEWEST_ROW] = NONE
        tables.link(np.arange(len(kept), dtype=np.int32), marks, self.instances.rows)
        self.reindex()
        for notify in self.on_renumbered:
            notify(kept)


@kernel
def _look_up(codes: Codes, known: Codes) -> tuple[Codes, int]:
    """Each code's row, and the lowest of them."""
    rows, lowest = np.empty_like(codes), 0
    for i in range(len(codes)):
        rows[i] = row = known[unsigned(codes[i])] if codes[i] < len(known) else _UNKNOWN
        lowest = min(lowest, row)
    return rows, lowest
