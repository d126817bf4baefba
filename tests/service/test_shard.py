"""A snapshot whose charts go ahead of it, over several commits."""

from types import SimpleNamespace

import numpy as np
import pytest

from monitor import pieces
from monitor.service.shard import Shard
from tests.support.machines import BY, WATCH, feed, machine_of

STREAMS, POINTS, MEBIBYTE = 100, 200_000, 2**20


class Stored:
    """A shard, and what a compacted topic keeps of its commits."""

    def __init__(self, state=()):
        self.state, self.random = dict(state), np.random.default_rng(0)
        blank = machine_of(BY.format(STREAMS) + WATCH)
        designs = SimpleNamespace(plan_for=lambda design: blank.plan)
        self.shard = Shard(0, 0, dict(self.state), designs, POINTS)
        if not self.shard.machines:
            self.shard.run(blank)

    def feed(self, steps, size=0):
        (machine,) = self.shard.machines.values()
        feed(machine, self.random.normal(size=steps * STREAMS), np.tile(np.arange(STREAMS), steps))
        self.shard.advance(self.shard.position, size)

    def commit(self, closing=False):
        outputs, is_whole = self.shard.save("state", closing)
        self.state |= {each.key: each.value and bytes(each.value) for each in outputs}
        self.state = {key: value for key, value in self.state.items() if value}
        return sum(len(each.value or b"") for each in outputs), is_whole

    def contents(self):
        (journal,) = self.shard.journals.values()
        return self.shard.position, journal.history.rings.tobytes()


@pytest.fixture
def stored():
    made = Stored()
    made.feed(1_000)
    assert made.commit(closing=True)[1]
    return made


def test_a_crash_at_any_commit_leaves_the_last_snapshot_whole(stored):
    for _ in range(3):  # So that each key of a piece is written again.
        before, sizes, is_whole = stored.contents(), [], False
        stored.feed(1_000, int(6.5 * MEBIBYTE))
        while not is_whole:
            assert Stored(stored.state).contents() == before
            stored.feed(1)
            size, is_whole = stored.commit()
            sizes.append(size)

        assert Stored(stored.state).contents() == stored.contents() != before
        assert max(sizes[:-1]) <= 2 * pieces.PIECE
        assert sizes[-1] < sum(sizes) / 2
        names = [key.rstrip(b"+") for key in stored.state]
        assert len(names) == len(set(names))


def test_a_successor_clears_what_was_written_ahead(stored):
    count = len(stored.state)
    stored.feed(1_000, int(6.5 * MEBIBYTE))
    assert not any(stored.commit()[1] for _ in range(4))
    assert len(stored.state) > count

    successor = Stored(stored.state)
    successor.feed(1)

    assert successor.commit(closing=True)[1]
    assert len(successor.state) == count
    assert Stored(successor.state).contents() == successor.contents()


def test_a_state_topic_that_is_made_again_gets_every_piece(stored):
    stored.feed(1_000, int(6.5 * MEBIBYTE))
    assert not stored.commit()[1]

    stored.state, stored.shard.unsaved = {}, True

    assert stored.commit()[1]
    assert Stored(stored.state).contents() == stored.contents()


def test_a_stage_that_is_far_behind_writes_it_all_at_once(stored):
    stored.feed(1_000, 100 * MEBIBYTE)

    assert stored.commit()[1]
    assert stored.commit() == (0, False)
