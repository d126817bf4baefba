"""A family's whole state as bytes. It carries its design, so it opens without a configuration."""

from collections.abc import Callable

import msgspec
import numpy as np

from monitor.engine.machines import buckets_of, machine_for
from monitor.family.base import BaseMachine
from monitor.family.design import Design
from monitor.family.duplicates import Stored as StoredDuplicates
from monitor.family.plan import Plan
from monitor.family.sealed import Format, Packed
from monitor.watch.buckets import Stored

FORMAT = Format("family snapshot", b"MNTRFAML", version=2)


class _Snapshot(msgspec.Struct):
    design: bytes
    tables: dict[str, Packed]
    streams: list[str | None]
    instances: list[str | None]
    buckets: dict[int, Stored]
    duplicates: StoredDuplicates
    rounds_before: int


def snapshot(machine: BaseMachine) -> bytes:
    catalog = machine.catalog
    tables = {name: Packed.of(table.rows) for name, table in machine.stored_tables().items()}
    stored = _Snapshot(
        design=machine.design.encode(),
        tables=tables,
        streams=catalog.stream_labels,
        instances=catalog.instance_labels,
        buckets={entry: each.stored for entry, each in buckets_of(machine).items()},
        duplicates=machine.duplicates.stored(),
        rounds_before=catalog.rounds_before,
    )
    return FORMAT.seal(stored)


def restore(sealed: bytes, plan_for: Callable[[Design], Plan]) -> BaseMachine:
    stored = FORMAT.open(sealed, _Snapshot)
    _upgrade(stored)
    machine = machine_for(plan_for(Design.decode(stored.design)))
    for name, table in machine.stored_tables().items():
        packed = stored.tables.get(name)
        # Compiled loops check no bounds, so a table of another width must never reach them.
        if packed is None or packed.shape[1:] != table.rows.shape[1:]:
            raise FORMAT.corrupt(f'its table "{name}" does not fit its design')
        table.replace(packed.unpack(table.rows.dtype.type))
    machine.catalog.stream_labels, machine.catalog.instance_labels = (
        stored.streams,
        stored.instances,
    )
    machine.catalog.reindex()
    machine.catalog.rounds_before = stored.rounds_before
    machine.duplicates.restore(stored.duplicates)
    for entry, buckets in buckets_of(machine).items():
        buckets.stored = stored.buckets[entry]
    return machine


def _upgrade(stored: _Snapshot) -> None:
    """Format 1 pooled no autocorrelation. Its two sums start from zero, as in a new family."""
    pools = stored.tables.get("pools")
    if pools is not None and pools.shape[1:] == (2,):
        stored.tables["pools"] = Packed.of(np.pad(pools.unpack(np.float64), ((0, 0), (0, 2))))
