import numpy as np
import pytest

from monitor import Family, Hypothesis
from tests.support.watching import (
    alarms,
    assert_batching_changes_nothing,
    days,
    observe_rows,
    watching,
)
from tools.deployment import eventually

LENGTH = 200
KINDS = {
    "learned counts": {"test": "poisson"},
    "learned levels": {"test": "t", "season": "week"},
    "stated": {"test": "poisson", "expected": 100},
}


def fed(keys, values):
    family = watching("1 per 20y", step="day", **keys)
    assert family.observe(values, time=days(range(len(values)))) == []
    return family


def quiet(length=LENGTH):
    return np.random.default_rng(0).poisson(100, length).astype(float)


def baseline_of(family):
    return family.observe(1_000, time=days(LENGTH))[0].baseline


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_resending_a_whole_export_every_day_changes_nothing(kind):
    values = quiet(450)
    values[[100, 440]] = 300
    once, daily = (watching("1 per 20y", step="day", **KINDS[kind]) for _ in range(2))

    found = [d for n in range(430, 451) for d in daily.observe(values[:n], time=days(range(n)))]

    assert found == once.observe(values, time=days(range(450)))
    assert len(alarms(found)) == 2
    assert daily.status() == once.status()


@pytest.mark.parametrize("kind", KINDS)
def test_a_recent_correction_is_tested_once_and_an_old_one_is_not(kind):
    family = fed(KINDS[kind], quiet())

    assert family.observe(300, time=days(LENGTH - 40)) == []
    (alarm,) = family.observe(300, time=days(LENGTH - 3))
    later = family.observe(quiet(9), time=days(LENGTH + np.arange(9)))

    assert [each.date() for each in (alarm.time, alarm.noticed)] == [
        days(LENGTH - back).item().date() for back in (3, 1)
    ]
    assert [each.decision for each in later] == ["resolve"]
    assert family.observe(400, time=days(LENGTH - 3)) == []


@pytest.mark.parametrize("kind", ["learned counts", "learned levels"])
@pytest.mark.parametrize("part", [slice(60, 180), slice(150, 185)])
def test_corrections_mend_most_of_the_baselines_error(kind, part):
    right, wrong = quiet(), quiet()
    wrong[part] -= 5
    mended = fed(KINDS[kind], wrong)

    assert mended.observe(right, time=days(range(LENGTH))) == []

    truth, unmended = (baseline_of(fed(KINDS[kind], each)) for each in (right, wrong))
    assert abs(baseline_of(mended) - truth) < 0.4 * abs(unmended - truth)


def test_tested_corrections_are_paid_for_by_the_next_steps():
    family = watching(test="z", step="day")
    family.observe(np.zeros(5), time=days(range(5)))
    whole = family.status()[0].level

    family.observe([1, 1], time=days([3, 4]))

    shares = []
    for day in range(5, 10):
        family.observe(0, time=days(day))
        shares.append(family.status()[0].level / whole)
    assert shares == pytest.approx([0.5, 0.5, 0.5, 1 - 3 / 8, 1])


def test_values_that_are_all_drawn_again_stay_within_the_budget():
    numbers = (np.arange(5, 1_005)[:, None] - [4, 3, 2, 1, 0]).ravel()
    values = np.random.default_rng(1).normal(size=(len(numbers), 20))
    family = watching("1 per 10d", "z", step="day", max_streams=20)

    assert 20 < len(alarms(observe_rows(family, values, days(numbers)))) <= 100


@pytest.mark.parametrize("mean", [20, 1_000])
def test_routine_revisions_raise_no_alarms_and_hide_no_outbreak(mean):
    random, streams = np.random.default_rng(2), 20
    means = np.full((300, streams), float(mean))
    means[280, 0] *= 5
    by_age = np.cumsum([random.poisson(share * means) for share in (0.5, 0.3, 0.2)], axis=0)
    sent = [(day - age, age) for day in range(300) for age in (2, 1, 0) if day >= age]
    numbers, ages = np.transpose(sent)
    family = watching("1 per 10y", "poisson", step="day", max_streams=streams)

    found = alarms(observe_rows(family, by_age[ages, numbers], days(numbers)))

    assert [(each.stream, each.time.date()) for each in found] == [("0", days(280).item().date())]


def test_provisional_counts_after_a_history_of_final_ones_are_no_rise():
    random, streams = np.random.default_rng(4), 10
    by_age = np.cumsum([random.poisson(part, (500, streams)) for part in (400, 400, 200)], axis=0)
    sent = [(day, 2) for day in range(200)]
    sent += [(day - age, age) for day in range(200, 500) for age in (2, 1, 0) if day - age >= 200]
    numbers, ages = np.transpose(sent)
    family = watching("1 per 10y", "poisson", step="day", direction="greater", max_streams=streams)

    assert len(alarms(observe_rows(family, by_age[ages, numbers], days(numbers)))) <= 1


@pytest.mark.filterwarnings("ignore:.*(left out|set aside)")
@pytest.mark.parametrize("kind", KINDS)
def test_batching_and_restoring_change_no_decision(kind):
    random, count = np.random.default_rng(3), 4_000
    numbers = np.arange(count) // 8 - random.choice([0, 0, 0, 1, 2, 9, 30], count)
    values = random.poisson(np.where(random.random(count) < 0.01, 250, 100))

    found = assert_batching_changes_nothing(
        lambda: watching("1 per month", step="day", max_streams=3, **KINDS[kind]),
        values,
        random,
        stream=random.integers(0, 3, count),
        time=days(numbers),
    )

    assert any(each.noticed > each.time for each in alarms(found))


def test_a_changed_number_of_trials_is_a_correction_too():
    hypothesis = Hypothesis("h", test="binomial", null=0.01, trials="n", step="day")
    family = Family("f", [hypothesis], procedure="watch", period=100)
    family.observe([20, 20], trials=2_000, time=days([0, 1]))

    assert len(family.observe(20, trials=100, time=days(0))) == 1


def test_the_daemon_takes_a_resend_quietly_and_warns_of_time_that_runs_back(embedded):
    text = '[[family]]\nprocedure = "watch"\nperiod = 9\ntopic = "TOPIC"\ntest = "t"\ntime = "at"\n'
    daemon = embedded.start(f'{text}name = "steps"\nstep = "day"\n{text}name = "none"')
    export = "\n".join(f'{{"at": "{day}", "value": 1}}' for day in days(range(400)))

    for _ in range(2):
        daemon.post(embedded.topic, export)

    eventually(lambda: daemon.metric("monitor_skipped_total", reason="duplicate") == 366)
    assert daemon.metric("monitor_skipped_total", reason="passed") == 34
    assert daemon.metric("monitor_refused_total") == 0
    eventually(lambda: daemon.metric("monitor_broken_assumption_streams", family="none") == 1)
