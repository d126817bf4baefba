import contextlib
import doctest

import numpy as np
import pytest

import monitor
import monitor.api
from monitor import ConfigError, Every, Family, Hypothesis, InputError, StateError
from tools.deployment import CHROMOSOME_CONFIG


def latency(**rules):
    return Family("f", [Hypothesis("h", test="z", sd=1, max_streams=3)], **rules)


def test_the_docstring_example():
    assert doctest.testmod(monitor.api) == (0, 3)


def test_every_public_name_loads():
    assert [getattr(monitor, name).__name__ for name in monitor.__all__] == monitor.__all__


def test_a_number_and_its_text_name_one_stream():
    family = latency()

    for key in (7, "7", 7.0, np.int8(7), np.array([7]), np.array(["7"]), [np.int64(7)]):
        family.observe(0.0, stream=key)

    assert [(each.stream, each.n) for each in family.status()] == [("7", 7)]


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        ([1, np.nan], {"stream": "a"}, "value 1 is nan"),
        ([1, np.inf], {"stream": "a"}, "value 1 is inf"),
        (["x"], {"stream": "a"}, "must be numbers"),
        ([[1, 2]], {"stream": "a"}, "flat array"),
        ([1, 2, 3], {"stream": ["a", "b"]}, "has 2 items, but there are 3"),
        (1, {}, "`stream` is needed"),
        (1, {"stream": "a", "instance": "i"}, "`instance` needs a design with max_instances"),
        ([1, 1], {"stream": ["a", None]}, "a key must be"),
        (1, {"stream": "a", "hypothesis": "hh"}, 'Did you mean "h"'),
        (1, {"stream": "a", "time": "soon"}, "not a time"),
        ([9] * 3, {"stream": np.arange(3)}, "would have 4 streams"),
    ],
)
def test_bad_input_is_refused_whole(values, arguments, message):
    family = latency()
    family.observe(0.5, stream="a")
    before = family.snapshot()

    with pytest.raises(InputError, match=message):
        family.observe(values, **arguments)

    assert family.snapshot() == before


def test_an_empty_batch_is_fine():
    assert latency().observe([], stream=[]) == []


def test_numpy_values_are_accepted_in_a_design():
    hypothesis = Hypothesis("h", test="z", sd=np.float32(2), max_streams=np.int64(2))

    family = Family("f", [hypothesis], checkpoints=np.array([1, 2]), alpha=np.float64(0.1))

    assert family.observe(50, stream="a")[0].level == 0.05


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"alpha": "0.05"}, "alpha must be a number"),
        ({"pace": "lockstp"}, 'Did you mean "lockstep"'),
        ({"checkpoints": Every(0)}, "whole numbers from 1"),
        ({"checkpoints": 5}, "checkpoints must be"),
    ],
)
def test_a_bad_design_is_a_config_error(rules, message):
    with pytest.raises(ConfigError, match=message):
        latency(**rules)


def test_a_family_from_a_configuration_file():
    family = Family.from_config(CHROMOSOME_CONFIG)

    levels = {each.hypothesis: each.level for each in family.status()}

    assert levels == {
        "mean": 0.05,
        "before": 0,
        "control": 0,
        "star": 0,
        "sharp": 0,
        "primary": None,
    }


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda state: state[:-1], "checksum is wrong"),
        (lambda state: state[:-1] + bytes([state[-1] ^ 1]), "checksum is wrong"),
        (lambda state: b"", "does not start as one does"),
        (lambda state: state[:8] + b"\x63\x00" + state[10:], "has format 99"),
    ],
)
def test_damaged_or_newer_state_is_refused(damage, message):
    with pytest.raises(StateError, match=message):
        Family.restore(damage(latency().snapshot()))


def test_a_decision_is_explained_and_plotted_from_its_own_stream(tmp_path):
    level = Hypothesis("load", test="t", step="day", max_streams=2)
    family = Family("hosts", [level], procedure="watch", budget="1 per 10y")
    values = np.random.default_rng(0).normal(50, 2, (300, 2))
    values[-3:, 1] += 20
    times = np.repeat(np.datetime64("2026-01-01") + np.arange(300), 2)
    (alarm,) = family.observe(values.ravel(), stream=["a", "<b>"] * 300, time=times)

    why = family.explain(alarm)

    assert str(why).startswith("hosts: load in <b> rose to about 7")
    assert "&lt;b&gt;" in why._repr_html_()
    assert "1 false alarm per 10y" in why.facts["Guarantee"]
    observed, *_, raised = why.plot().axes[0].lines
    assert observed.get_ydata().tolist() == values[-len(observed.get_ydata()) :, 1].tolist()
    assert (raised.get_label(), raised.get_xdata()[0]) == ("alarm", times[-6])
    why.plot().savefig(tmp_path / "alarm.png")
    restored = Family.restore(family.snapshot()).explain(alarm)
    assert restored == why
    with pytest.raises(InputError, match="are not kept"):
        restored.plot()


@pytest.mark.parametrize(("charts", "is_drawn"), [(None, False), (True, True), (False, False)])
def test_a_large_family_keeps_points_only_when_asked(charts, is_drawn):
    shift = Hypothesis("shift", test="z", sd=1, max_streams=20_000)
    family = Family("many", [shift], charts=charts)
    (rejection,) = family.observe([0.5, 30], stream="a")

    with contextlib.nullcontext() if is_drawn else pytest.raises(InputError, match="charts=True"):
        assert family.explain(rejection).plot().axes[0].lines[0].get_ydata().tolist() == [0.5, 30]
