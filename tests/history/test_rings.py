"""What is kept of each stream, and how it is stored."""

import msgspec
import numpy as np
import pytest

from monitor.engine.machines import changed_to, successor_of
from monitor.history.journal import Journal, Stored
from monitor.history.trace import trace_of, trace_of_row
from monitor.pieces import PIECE
from tests.support.machines import BY, WATCH, Z, feed, machine_of, started


def test_memory_stays_bounded_and_each_stream_keeps_its_latest():
    machine, history = started(BY.format(400), 1_000)
    feed(machine, np.arange(400) / 1e6, [0] * 400)
    assert len(history.of(0)) == 400

    feed(machine, np.zeros(399), np.arange(1, 400))

    assert history.rings.size == 1_000
    assert history.of(0)["value"].tolist() == (np.arange(396, 400) / 1e6).tolist()
    assert sum(len(history.of(row)) > 0 for row in range(400)) == 250


@pytest.mark.parametrize("parts", [1, 37])
def test_older_points_are_real_ones_with_every_peak_among_them(parts):
    machine, history = started(BY.format(3) + 'procedure = "watch"\nperiod = 1000000000', 3_000)
    values = np.random.default_rng(0).normal(size=40_000) / 10
    values[[777, 20_000, 38_000]] = 2, -2, 3
    for number, part in enumerate(np.array_split(values, parts)):
        feed(machine, part, [0] * len(part))
        feed(machine, [0], [1 + number // 20 % 2])  # New streams make the rings shallower.

    kept = history.of(0)

    assert 700 < len(kept) <= 1_500
    assert kept["value"].tolist() == values[kept["n"].astype(int) - 1].tolist()
    assert {778, 20_001, 38_001, *range(39_600, 40_001)} <= set(kept["n"])


def test_an_alarm_keeps_its_chart_after_the_stream_has_moved_on():
    machine, history = started(Z + WATCH, 100)

    alarm, _ = feed(machine, [0] * 300 + [9] + [0] * 2_000)

    trace = trace_of(machine, history, alarm)
    assert trace.n.tolist() == [*range(202, 352), *range(2_202, 2_302)]
    assert trace.values[trace.n == 301] == 9


def test_an_alarm_keeps_its_own_chart_when_another_stream_takes_its_row_or_its_name():
    machine, history = started(BY.format(2) + WATCH + 'time = "t"\nexpire_after = "1m"')
    feed(machine, [0], ["steady"], seconds=[0])
    (alarm,) = feed(machine, [0.5, 9], ["pod"] * 2, seconds=[1, 2])
    feed(machine, np.zeros(300), ["steady"] * 300, seconds=np.arange(3, 303))
    feed(machine, [0.1, 0.2, 0.3], ["pod"] * 3, seconds=[304, 305, 306])

    assert trace_of(machine, history, alarm).values.tolist() == [0.5, 9]
    assert trace_of_row(machine, history, 1).values.tolist() == [0.1, 0.2, 0.3]


def test_a_new_round_starts_a_new_chart():
    machine, history = started(Z + 'renew = "per-round"')

    (decision,) = feed(machine, [0, 0, 0, 19, 0.1, 0.2])

    assert trace_of_row(machine, history, 0).values.tolist() == [0.1, 0.2]
    assert trace_of(machine, history, decision) is None


def test_running_instances_keep_their_charts_when_finished_ones_are_dropped():
    machine, history = started(Z + 'each = "e"\nmax_instances = 5000')
    feed(machine, [*[9] * 1_000, 0.25], instances=[*map(str, range(1_000)), "running"])

    feed(machine, [9] * 100, instances=range(1_000, 1_100))

    assert len(machine.catalog.marks) == 1
    assert trace_of_row(machine, history, 0).values.tolist() == [0.25]


def test_charts_outlast_a_live_change_and_only_alarms_outlast_a_revision():
    machine = machine_of(BY.format(2) + WATCH)
    journal = Journal(machine, 1_000)
    (alarm,) = feed(machine, [0.5, 9], ["a"] * 2)
    journal.follow(machine := changed_to(machine, machine_of(BY.format(9) + WATCH).plan, 0)[1])
    feed(machine, [8], ["a"])
    assert trace_of_row(machine, journal.history, 0).values.tolist() == [0.5, 9, 8]

    journal.follow(machine := successor_of(machine, machine.plan, None)[1])
    (next_alarm,) = feed(machine, [7], ["a"])

    assert trace_of(machine, journal.history, alarm).values.tolist() == [0.5, 9, 8]
    assert trace_of(machine, journal.history, next_alarm).values.tolist() == [7]


@pytest.mark.parametrize(
    ("keys", "draw", "weight"),
    [
        ('test = "z"\nsd = 2', lambda random, n: random.normal(0, 2, n), 0),
        ('test = "t"', lambda random, n: random.normal(50, 3, n), 0),
        ('test = "poisson"', lambda random, n: random.poisson(0.3, n), 1),
        ('test = "poisson"', lambda random, n: random.negative_binomial(5, 0.1, n), 1),
        ('test = "binomial"\ntrials = 200', lambda random, n: random.binomial(200, 0.97, n), 200),
    ],
)
def test_about_99_in_100_ordinary_values_are_in_the_band(keys, draw, weight):
    machine, history = started(f'name = "f"\ntopic = "t"\n{keys}\n{WATCH}')
    feed(machine, draw(np.random.default_rng(0), 4_000), weight=weight)

    trace = trace_of_row(machine, history, 0).take(np.arange(500, 4_000))

    assert 0.982 < np.mean((trace.low <= trace.values) & (trace.values <= trace.high)) < 0.999
    assert (trace.low <= trace.expected).all()
    assert (trace.expected <= trace.high).all()


def stored_journal():
    machine = machine_of(BY.format(100) + WATCH)
    journal = Journal(machine, 100_000)
    values = np.random.default_rng(0).normal(size=30_000)
    feed(machine, values, np.tile(np.arange(100), 300))
    return machine, journal


def resumed(stored, pieces, most_points):
    journal = Journal(machine_of(BY.format(100) + WATCH), most_points)
    stored = msgspec.msgpack.decode(msgspec.msgpack.encode(stored), type=Stored)
    return journal.resume(stored, lambda name: pieces.get(name) and bytes(pieces[name])), journal


def test_one_more_step_changes_only_a_few_stored_pieces():
    machine, journal = stored_journal()
    before = journal.stored()[0].checksums

    feed(machine, np.zeros(100), np.arange(100))

    after = journal.stored()[0].checksums
    assert len(after) >= 7
    assert len(after.items() - before.items()) <= 4


@pytest.mark.parametrize(
    ("most_points", "kept"), [(100_000, 300), (10**6, 300), (1_000, 10), (0, 0)]
)
def test_a_stored_history_opens_under_any_bound(most_points, kept):
    _, journal = stored_journal()

    is_whole, again = resumed(*journal.stored(), most_points)

    assert is_whole
    assert again.history.of(7).tolist() == journal.history.of(7)[300 - kept :].tolist()
    assert again.casebook == journal.casebook


@pytest.mark.parametrize("damage", [None, b"short", bytes(PIECE)])
def test_a_damaged_history_starts_again_and_keeps_the_casebook(damage):
    _, journal = stored_journal()
    stored, pieces = journal.stored()

    is_whole, again = resumed(stored, pieces | {"rings.1": damage}, 100_000)

    assert (is_whole, len(again.history.of(7))) == (False, 0)
    assert again.casebook.spending.last_n == 300
