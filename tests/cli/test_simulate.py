import json

import numpy as np
import pytest
from scipy import stats

from benchmarks import paper
from monitor.config.load import load
from monitor.simulation.run import Job, one_round, plan_of, simulate
from monitor.simulation.scenarios import Stated
from tools.deployment import CHROMOSOME_CONFIG, CHROMOSOME_DATA, command

STREAMS = """
[[family]]
name = "f"
procedure = "bonferroni"
checkpoints = [10, 20]
topic = "in"
test = "z"
sd = 2
null = 100
direction = "greater"
by = "host"
max_streams = 5
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "c.toml").write_text(STREAMS)
    return tmp_path / "c.toml"


def simulated(*arguments):
    result = command("simulate", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def near(estimate, value):
    """Within 1.7 times the 95% interval, which a correct simulation misses once in a thousand."""
    return abs(estimate["value"] - value) <= 0.85 * (estimate["high"] - estimate["low"])


def test_the_figures_agree_with_theory(config):
    report = simulated(config, "--effect=101", "--affected=2", "--paths=4000")

    fixed, sequential = report["fixed_sample"], report["sequential"]
    power = stats.norm.sf(stats.norm.isf(0.01) - 0.5 * 20**0.5)
    assert near(fixed["hypotheses"][0]["rejected"], power)
    assert near(fixed["type_ii_error"], 1 - power**2)
    assert near(fixed["type_i_error"], 1 - 0.99**3)
    assert near(sequential["type_i_error"], 1 - 0.99**3)
    early = stats.norm.sf(2.5309 - 0.5 * 10**0.5)  # Pocock's bound for one side at 0.01.
    assert near(sequential["hypotheses"][0]["mean_n"], 20 - 10 * early)
    assert [(g["streams"], g["null_is_true"]) for g in fixed["hypotheses"]] == [
        (2, False),
        (3, True),
    ]


@pytest.mark.slow
def test_identical_streams_err_together_and_the_seed_decides_the_rest(config):
    arguments = config, "--correlation=1", "--paths=3000"

    report = simulated(*arguments)

    assert near(report["sequential"]["type_i_error"], 0.01)
    assert report["sequential"]["type_ii_error"] is None
    assert simulated(*arguments) == report
    assert simulated(*arguments, "--seed=1")["sequential"] != report["sequential"]


@pytest.mark.parametrize("correlation", [-0.25, 0.6])
def test_draws_have_the_stated_correlation(config, correlation):
    plan = plan_of(one_round(load(config).families[0].design))

    paths = Stated(length=20, correlation=correlation).paths(plan, 1_000, np.random.default_rng(0))

    expected = 4 * (correlation + (1 - correlation) * np.eye(5))
    assert np.cov(paths.values.reshape(-1, 5).T) == pytest.approx(expected, abs=0.15)


@pytest.mark.slow
def test_the_number_of_workers_changes_nothing(config):
    job = Job(one_round(load(config).families[0].design), None, Stated(length=20), seed=0)

    assert np.array_equal(
        simulate(job, 4_100).sequential, simulate(job, 4_100, workers=2).sequential
    )


def test_reorderings_of_a_file_with_a_table_and_a_plot(tmp_path):
    plot = tmp_path / "plot.svg"

    result = command(
        "simulate", CHROMOSOME_CONFIG, "--data", CHROMOSOME_DATA, "--paths=300", "--plot", plot
    )

    assert "Mean n until all are decided   15." in result.stdout
    assert "Any false alarm" not in result.stdout, "with real data the truth is unknown"
    assert "Mean sample size" in plot.read_text()


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("--effect=g=1", 'tested hypothesis "g" is unknown'),
        ("--effect=big", "write a number"),
        ("--correlation=-0.5", "must be from -0.25 to 1"),
        ("--plot=plot.gif", ".png, .svg or .pdf"),
    ],
)
def test_wrong_usage(config, argument, message):
    result = command("simulate", config, argument)

    assert (result.returncode, message in result.stderr) == (2, True)


@pytest.mark.slow
def test_the_papers_tables_in_brief():
    at_papers_bound = paper.mean_sample_size(paper.chromosome(paper.FIVE_LOOKS, 0.0068), 2_000)
    calibrated = paper.mean_sample_size(paper.chromosome(paper.FIVE_LOOKS, None), 2_000)
    sizes, percents = paper.doses(4_000)["sequential"]

    assert at_papers_bound.value == pytest.approx(18.9, abs=0.5)
    assert calibrated.low < paper.TARGET_MEAN_N
    assert sizes == pytest.approx([2.6, 8.9, 28.6, 49.7], abs=0.8)
    assert percents == pytest.approx([1.57, 82.43, 16.0], abs=2)


def test_a_watch_family_reports_false_alarms_and_delay(tmp_path):
    text = (
        '[[family]]\nname = "f"\nprocedure = "watch"\nperiod = 10\ntopic = "in"\ntest = "z"\nsd = 1'
    )
    (config := tmp_path / "watch.toml").write_text(text)

    report = simulated(config, "--effect=2", "--paths=100")

    assert 0.01 < report["false_alarms_per_period"]["value"] < 0.05
    assert 2 < report["changes"][0]["mean_delay"]["value"] < 12
