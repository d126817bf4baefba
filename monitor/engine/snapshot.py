"""A family's whole state as bytes. It carries its design, so it opens without a configuration."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor import pieces
from monitor.engine.machines import buckets_of, cohorts_of, machine_for, triangles_of
from monitor.family.base import BaseMachine
from monitor.family.design import Design
from monitor.family.duplicates import Stored as StoredDuplicates
from monitor.family.plan import Plan
from monitor.family.sealed import Format, Packed
from monitor.family.tables import Growing
from monitor.watch.archive import Stored as StoredArchive
from monitor.watch.buckets import Stored
from monitor.watch.machine import WatchMachine
from monitor.watch.maintenance import Window
from monitor.watch.migration.tables import former_widths, migrate
from monitor.watch.reports.triangle import Stored as StoredTriangle
from monitor.watch.together.cohort import Stored as StoredCohort

FORMAT = Format("family snapshot", b"MNTRFAML", version=3)


class _Snapshot(msgspec.Struct):
    design: bytes
    tables: dict[str, Packed]
    streams: list[str | None]
    instances: list[str | None]
    buckets: dict[int, Stored]
    duplicates: StoredDuplicates
    rounds_before: int
    triangles: dict[int, StoredTriangle] = {}
    cohorts: dict[int, StoredCohort] = {}
    windows: list[Window] = []
    archives: dict[int, StoredArchive] = {}
    apart: dict[str, int] = {}
    """The length of each table that is stored in pieces."""
    checksums: pieces.Checksums = {}


def snapshot(machine: BaseMachine) -> bytes:
    return _seal(machine, {}, {})


def snapshot_in_pieces(machine: BaseMachine) -> tuple[bytes, dict[str, memoryview]]:
    """Its large tables are left out, and given as views that hold until it is next fed."""
    tables = machine.stored_tables().items()
    apart = {name: each.rows for name, each in tables if each.rows.nbytes > pieces.PIECE}
    checksums, cut = pieces.cut(apart)
    return _seal(machine, apart, checksums), cut


def _seal(machine: BaseMachine, apart: pieces.Arrays, checksums: pieces.Checksums) -> bytes:
    catalog = machine.catalog
    tables = {
        name: Packed.of(table.rows[:0] if name in apart else table.rows)
        for name, table in machine.stored_tables().items()
    }
    stored = _Snapshot(
        design=machine.design.encode(),
        tables=tables,
        streams=catalog.stream_labels,
        instances=catalog.instance_labels,
        buckets={entry: each.stored for entry, each in buckets_of(machine).items()},
        duplicates=machine.duplicates.stored(),
        rounds_before=catalog.rounds_before,
        triangles={entry: each.stored for entry, each in triangles_of(machine).items()},
        cohorts={entry: each.stored for entry, each in cohorts_of(machine).items()},
        apart={name: len(rows) for name, rows in apart.items()},
        checksums=checksums,
    )
    if isinstance(machine, WatchMachine):
        stored.windows = machine.windows
        stored.archives = {entry: each.stored() for entry, each in machine.archives.items()}
    return FORMAT.seal(stored)


def restore(
    sealed: bytes,
    plan_for: Callable[[Design], Plan],
    piece_named: pieces.Lookup = lambda name: None,
) -> BaseMachine:
    stored = FORMAT.open(sealed, _Snapshot)
    machine = machine_for(plan_for(Design.decode(stored.design)))
    if isinstance(machine, WatchMachine):
        machine.windows = stored.windows
        for entry, archive in stored.archives.items():
            machine.archives[entry].restore(archive)
        for entry, cohort in stored.cohorts.items():
            machine.resume_cohort(entry, cohort)
    version, tables = FORMAT.version_of(sealed), machine.stored_tables()
    types = {name: table.rows.dtype.type for name, table in tables.items()}
    if isinstance(machine, WatchMachine) and version < 3:
        rows = migrate(machine, _unpack(stored, former_widths(machine, version), types))
    elif version < 3:
        rows = _widened(stored, machine)
    else:
        rows = _unpack(stored, {name: t.rows.shape[1] for name, t in tables.items()}, types)
    for name, table in rows.items():
        tables[name].replace(table)
    _fill(tables, stored, piece_named)
    for entry in machine.catalog.checks:  # They began with format 3.
        machine.catalog.extend_checks(entry)
    machine.catalog.stream_labels, machine.catalog.instance_labels = (
        stored.streams,
        stored.instances,
    )
    machine.catalog.reindex()
    machine.catalog.rounds_before = stored.rounds_before
    machine.duplicates.restore(stored.duplicates)
    for entry, buckets in buckets_of(machine).items():
        buckets.stored = stored.buckets[entry]
    for entry, triangle in triangles_of(machine).items():
        triangle.stored = stored.triangles[entry]
    return machine


def _fill(tables: dict[str, Growing[Any]], stored: _Snapshot, piece_named: pieces.Lookup) -> None:
    zeros = {name: tables[name].blank(count) for name, count in stored.apart.items()}
    if not pieces.fill(zeros, stored.checksums, piece_named):
        raise FORMAT.corrupt("a piece of it is missing or damaged")


def _widened(stored: _Snapshot, machine: BaseMachine) -> dict[str, NDArray[Any]]:
    """Since format 2, looks and the states of tests have only gained columns that start at 0."""
    tables = {n: t.rows for n, t in machine.stored_tables().items() if not n.startswith("checks")}
    widths = {name: rows.shape[1] for name, rows in tables.items()}
    for name in widths.keys() & stored.tables.keys():
        if name in ("evidence", "held") or name.startswith("state"):
            widths[name] = min([widths[name], *stored.tables[name].shape[1:]])
    found = _unpack(stored, widths, {name: rows.dtype.type for name, rows in tables.items()})
    for name, rows in found.items():
        place = rows.shape[1] - (name == "evidence")  # Its sample size stays last.
        found[name] = np.insert(rows, [place] * (tables[name].shape[1] - rows.shape[1]), 0, axis=1)
    return found


def _unpack(
    stored: _Snapshot, widths: dict[str, int], types: dict[str, type[np.generic]]
) -> dict[str, NDArray[Any]]:
    for name, width in widths.items():
        # Compiled loops check no bounds, so a table of another width must never reach them.
        if name not in stored.tables or stored.tables[name].shape[1:] != (width,):
            raise FORMAT.corrupt(f'its table "{name}" does not fit its design')
    return {name: stored.tables[name].unpack(types.get(name, np.float64)) for name in widths}
