"""What a replay says at its end of the rows that were neither tested as they came nor refused."""

from collections.abc import Iterator

from monitor.engine.diagnoses import Finding
from monitor.explain.wording import counted, moment
from monitor.family.base import BaseMachine
from monitor.family.observations import to_datetime
from monitor.ingest.refusal import Skip
from monitor.ingest.tally import Tally
from monitor.watch.machine import WatchMachine

_LINES_IN_A_FILE = 2**40
"""Above its line, a place has the number of its file."""
_NOTES = {
    Skip.DUPLICATE: "repeated a stream's step, which counts once",
    Skip.CORRECTION: "changed the value of a past step, as a correction. If such rows belong to "
    'different streams, add their field to "by", and if they should add up, use "bucket"',
    Skip.PASSED: "came for a step that was too old to compare, and changed nothing",
    Skip.NO_INCREASE: "gave no increase to test, as at a counter's start, a fall or a long gap",
}


def notes_on(machine: BaseMachine, tally: Tally) -> Iterator[Finding]:
    if not isinstance(machine, WatchMachine):
        return
    family, held = machine.design.name, machine.held()
    for entry, hypothesis in enumerate(machine.design.hypotheses):
        counts = {skip: tally.skipped[family, hypothesis.name, skip] for skip in _NOTES}
        counts[Skip.DUPLICATE] *= bool(hypothesis.step)
        if hypothesis.counter:  # Each stream's first reading needs no remark.
            counts[Skip.NO_INCREASE] *= counts[Skip.NO_INCREASE] > len(
                machine.catalog.rows_in(entry)
            )
        notes = [f"{counted(n, 'row')} {_NOTES[skip]}." for skip, n in counts.items() if n]
        if ours := [each for each in held if each.entry[0] == entry]:
            first = ours[0]
            assert first.place is not None
            notes.append(
                f"{counted(len(ours), 'row')} stayed untested, with a time far from the rest that "
                f"no later row bore out. Check line {first.place[0] % _LINES_IN_A_FILE}, dated "
                f"{moment(to_datetime(int(first.time[0])))}."
            )
        yield from (Finding(family, None, hypothesis.name, None, "feed", note) for note in notes)
