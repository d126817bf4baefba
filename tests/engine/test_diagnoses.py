import numpy as np
import pytest

from monitor import Family, Hypothesis
from monitor.engine.diagnoses import Diagnoses
from tools import streams
from tools.deployment import command, eventually

SHAPE = 50, 1_500
Z, POISSON = {"test": "z", "null": 50, "sd": 1}, {"test": "poisson", "expected": 20}
RATE = {"test": "binomial", "null": 0.1, "trials": 200}
STEP = 30 * (np.arange(SHAPE[1]) > 700)


def findings(settings, data, **rules):
    family = Family("f", [Hypothesis("h", max_streams=len(data), **settings)], **rules)
    diagnoses = Diagnoses(family._machine, lambda finding, count: None)
    family.observe(data.T.ravel(), stream=np.tile(np.arange(len(data)), data.shape[1]))
    return {assumption: count for (_, assumption), count in diagnoses.counts.items()}


@pytest.mark.parametrize(
    ("settings", "draw"),
    [
        (Z, lambda r: streams.levels(r, SHAPE)),
        (Z, lambda r: streams.levels(r, SHAPE) + STEP),
        ({"test": "t"}, lambda r: streams.levels(r, SHAPE).round()),
        ({"test": "signed-rank"}, lambda r: r.laplace(size=SHAPE)),
        (POISSON, lambda r: streams.counts(r, SHAPE, 20, factor=1 + STEP / 10)),
        (POISSON, lambda r: streams.counts(r, SHAPE, 0.1)),
        (RATE, lambda r: streams.successes(r, SHAPE, 0.3, 200)),
    ],
)
def test_sound_data_and_real_changes_draw_no_warning(settings, draw):
    assert findings(settings, draw(np.random.default_rng(0))) == {}


@pytest.mark.parametrize(
    ("settings", "draw", "assumption"),
    [
        (Z, lambda r: streams.levels(r, SHAPE, rho=0.8), "independence"),
        (Z, lambda r: r.normal(50, 2, SHAPE), "variance"),
        (POISSON, lambda r: streams.counts(r, SHAPE, 20, dispersion=3), "variance"),
        (RATE, lambda r: streams.successes(r, SHAPE, 0.1, 200, dispersion=3), "variance"),
        ({"test": "t"}, lambda r: r.lognormal(0, 1.5, SHAPE), "normality"),
    ],
)
def test_a_plain_breach_is_named(settings, draw, assumption):
    found = findings(settings, draw(np.random.default_rng(0)))

    assert found.keys() == {assumption}
    assert found[assumption] >= 45


def test_a_learned_baseline_is_told_of_a_season_that_it_lacks():
    data = streams.levels(np.random.default_rng(0), SHAPE, swing=0.8, season=400)

    assert (
        findings({"test": "t", "warmup": 800}, data, procedure="watch", period=100)[
            "steady baseline"
        ]
        > 25
    )
    assert findings({"test": "t", "season": 400}, data, procedure="watch", period=100) == {}


def test_the_log_the_metric_and_replay_all_say_so(embedded):
    daemon = embedded.start('[[family]]\nname = "f"\ntopic = "TOPIC"\ntest = "z"\nsd = 1\n')
    rows = "\n".join(map(str, np.random.default_rng(0).normal(0, 3, 200)))

    daemon.post(embedded.topic, rows)

    eventually(
        lambda: daemon.metric("monitor_broken_assumption_streams", assumption="variance") == 1
    )
    assert 'Raise "sd"' in daemon.events("assumption broken")[0]["detail"]
    assert (
        'Warning for "f": its variance is about'
        in command("replay", daemon.config, "-", input=rows).stderr
    )
