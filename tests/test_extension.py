"""A user's own statistic and rejection function."""

import json
import math
import os

import pytest

import monitor
from monitor import ConfigError, Family, Hypothesis, check_rejection_function, rejection_function
from monitor.errors import MonitorError
from tools.deployment import command

NAMES = ["a", "b", "c"]
OWN_CODE = """
import monitor

class Streak(monitor.Statistic):
    initial = (1.0,)
    guarantee = "exact"

    def __init__(self, stake=1.0):
        self.stake = stake

    def admits(self, value):
        return value in (0, 1)

    def update(self, state, value):
        return (state[0] * (1 + self.stake * (2 * value - 1)),)

    def p_value(self, state, n):
        return 1 / state[0] if state[0] else 1.0

    def draw(self, normal, truth):
        return float(normal + truth > 0)

@monitor.rejection_function
def holm(rejected, accepted, p, alpha):
    return [name for name in p if p[name] <= alpha / (len(p) + len(accepted))]
"""
CONFIG = """
[[family]]
name = "own"
procedure = "{procedure}"
topic = "TOPIC"
test = "{test}"
options = {{ stake = 1.0 }}
hypothesis = [{{ name = "a", value = "a" }}, {{ name = "b", value = "b" }}]
"""
BY_MODULE = CONFIG.format(procedure="my_rules:holm", test="my_rules:Streak")
ROWS = "a,b\n" + "1,1\n" * 6


def step_down(rejected, accepted, p, alpha):
    return [name for name in p if p[name] <= alpha / (len(p) + len(accepted))]


def recycles_acceptances(rejected, accepted, p, alpha):
    return [name for name in p if p[name] <= alpha / len(p)]


def tightens(rejected, accepted, p, alpha):
    return [name for name in p if p[name] <= alpha / (3 + 3 * len(rejected))]


def distrusts_tiny_values(rejected, accepted, p, alpha):
    return [name for name in p if alpha / 6 < p[name] <= alpha / 3]


@rejection_function
def uncorrected(rejected, accepted, p, alpha):
    return [name for name in p if p[name] <= alpha]


def sidak(rejected, accepted, p, alpha):
    return [name for name in p if p[name] <= 1 - (1 - alpha) ** (1 / (len(p) + len(accepted)))]


class Broken(monitor.Statistic):
    initial = (0.0,)

    def update(self, state, value):
        return (value,)

    def p_value(self, state, n):
        return math.nan


def test_a_valid_rule_passes_and_is_seen_to_spend_its_alpha():
    findings = check_rejection_function(step_down, NAMES)

    assert findings.ok
    assert 0.04 < findings.worst_error_rate < 0.07


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (recycles_acceptances, "It is not monotone: with p = {'a': "),
        (tightens, "but not when R = {"),
        (distrusts_tiny_values, "not monotone in the evidence"),
    ],
)
def test_a_breach_of_monotonicity_alone_is_printed(rule, message):
    findings = check_rejection_function(rule, NAMES)

    assert (findings.ok, findings.single_step) == (False, None)
    assert message in str(findings)


def test_a_breach_of_the_single_step_condition_alone_is_found():
    findings = check_rejection_function(uncorrected, NAMES)

    assert findings.monotonicity is None
    assert "when just {a, b, c} are true" in findings.single_step


def test_stated_assumptions_narrow_the_search():
    exclusive = rejection_function(possible=lambda true: len(true) <= 1)(uncorrected.rule)

    assert check_rejection_function(exclusive, NAMES).ok
    assert "opposed streams" in check_rejection_function(sidak, NAMES, alpha=0.7).single_step
    assert check_rejection_function(
        rejection_function(independent=True)(sidak), NAMES, alpha=0.7
    ).ok


def test_a_design_with_a_broken_rule_is_refused():
    hypotheses = [Hypothesis(name, test="t") for name in NAMES]

    with pytest.raises(ConfigError, match=r"cannot keep the promise\. It breaks the single-step"):
        Family("f", hypotheses, procedure=f"{__name__}:uncorrected")


@pytest.mark.parametrize(
    ("name", "message"),
    [("os:getcwd", "must be a subclass"), ("this:s", "Import it first"), ("os:nothing", "has no")],
)
def test_a_name_never_imports_or_calls_arbitrary_code(name, message):
    with pytest.raises(ConfigError, match=message):
        Family("f", [Hypothesis("h", test=name)])


def test_a_failing_statistic_is_named():
    family = Family("f", [Hypothesis("h", test=f"{__name__}:Broken")])

    with pytest.raises(MonitorError, match=r'Broken" failed: .*p_value must give a number'):
        family.observe(1)


def test_a_module_beside_the_configuration_survives_a_restart(embedded):
    (embedded.directory / "my_rules.py").write_text(OWN_CODE)
    daemon = embedded.start(BY_MODULE)
    daemon.post(embedded.topic, "a,b\n1,1\n1,1\n1,7\n", "text/csv")
    assert daemon.wait_for(1, "dead-letters")[0]["headers"]["monitor.cause"] == "out_of_range"
    daemon.stop()

    daemon = embedded.launch(daemon.config).wait_until_ready()
    daemon.post(embedded.topic, ROWS, "text/csv")

    made = [
        (d["hypothesis"], d["n"], d["p_value"], d["level"], d["guarantee"])
        for d in daemon.wait_for(2)
    ]
    assert made == [("a", 6, 1 / 64, None, "approximate"), ("b", 5, 1 / 32, None, "approximate")]


@pytest.mark.slow
def test_entry_points_work_in_check_replay_and_simulate(tmp_path):
    (site := tmp_path / "site" / "my_rules-1.dist-info").mkdir(parents=True)
    (site.parent / "my_rules.py").write_text(OWN_CODE)
    (site / "METADATA").write_text("Name: my-rules\nVersion: 1\n")
    (site / "entry_points.txt").write_text(
        "[monitor.tests]\nstreak = my_rules:Streak\n[monitor.procedures]\nmine = my_rules:holm\n"
    )
    (config := tmp_path / "c.toml").write_text(CONFIG.format(procedure="mine", test="streak"))
    environment = os.environ | {"PYTHONPATH": str(site.parent)}

    checked = command("check", config, env=environment)
    replayed = command("replay", config, "-", "--json", input=ROWS, env=environment)
    simulated = command(
        "simulate", config, "--horizon=10", "--paths=500", "--json", env=environment
    )

    assert "No breach of monotonicity was found" in checked.stdout
    assert len(replayed.stdout.splitlines()) == 2
    assert 0 < json.loads(simulated.stdout)["sequential"]["type_i_error"]["low"] < 0.05
