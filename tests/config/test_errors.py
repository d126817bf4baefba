import pytest

from monitor.boundaries.calibrator import Calibrator
from monitor.cache import shared_calibrator
from monitor.config.load import load, plan
from monitor.errors import ConfigError
from tools.deployment import ROOT

FAMILY = '[[family]]\nname = "checkout"\ntopic = "orders"\n'
Z = 'test = "z"\nsd = 1\n'


def hypothesis(name, *lines):
    return "\n".join(["[[family.hypothesis]]", f'name = "{name}"', *lines, ""])


TWO = hypothesis("a") + hypothesis("b")


def planned(tmp_path, text):
    path = tmp_path / "canary.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return plan(load(path), shared_calibrator())


def test_an_error_names_the_place_the_cause_and_the_mend(tmp_path):
    with pytest.raises(ConfigError) as caught:
        planned(tmp_path, FAMILY + hypothesis("errors", 'test = "signed-rnak"'))

    assert str(caught.value) == (
        f'{tmp_path}/canary.toml: family "checkout", hypothesis "errors": '
        'test "signed-rnak" is unknown. Did you mean "signed-rank"?'
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no [[family]] table"),
        ("[[family]\n", "not valid TOML"),
        ("[family]\n", "two pairs of brackets"),
        ("[servce]\n", 'Did you mean "service"'),
        ('[service]\nlisten = "9464"\n', '[service]: listen has "9464"'),
        ('[kafka]\ngroup = "a b"\n', "not a name that Kafka allows"),
        ('[kafka]\nstart = "first"\n', 'Choose from "earliest", "latest"'),
        (FAMILY + Z + FAMILY + Z, '2 families are named "checkout"'),
        (FAMILY, '"test" is missing'),
        ('[[family]]\nname = "f"\n' + Z, '"topic" is missing'),
        (FAMILY + Z + "alhpa = 0.1", 'Did you mean "alpha"'),
        (FAMILY + Z + "alpha = 5", "alpha must be a number above 0 and below 1, not 5"),
        (FAMILY + Z + "alpha = nan", "alpha must be a number"),
        (FAMILY + Z + 'alpha = "5%"', 'alpha must be a number, not "5%"'),
        (FAMILY + Z + "null = inf", "null must be a"),
        (FAMILY + Z + 'procedure = "stepdown"', 'Did you mean "step-down"'),
        (FAMILY + Z + "checkpoints = [10, 10]", "must increase"),
        (FAMILY + Z + "checkpoints = { every = 5, untill = 9 }", 'Did you mean "until"'),
        (FAMILY + Z + "checkpoints = 10", "checkpoints must be {"),
        (FAMILY + Z + 'pace = "lockstep"', "needs a last checkpoint"),
        (FAMILY + Z + 'boundary = "constant"', "the checkpoints have no end"),
        (FAMILY + Z + 'by = "host"', '"by" needs "max_streams"'),
        (FAMILY + Z + "max_instances = 5", '"max_instances" needs "each"'),
        (FAMILY + Z + "beta = 0.1", '"beta" needs procedure = "holm"'),
        (FAMILY + Z + 'procedure = "holm"', 'needs "beta"'),
        (FAMILY + Z + 'procedure = "holm"\nbeta = 0.1', 'Set "alternative"'),
        (FAMILY + Z + 'direction = "less"\nalternative = 1', "points away from"),
        (FAMILY + Z + 'where = "a = 1"', "where: 'a = 1' is not a valid expression"),
        (FAMILY + Z + "expected = 3", '"expected" is not a key of any of its tests'),
        (FAMILY + 'test = "z"', 'needs "sd"'),
        (FAMILY + Z + hypothesis("a", "expected = 3"), 'test "z" does not take "expected"'),
        (FAMILY + Z + hypothesis("a", "alpha = 0.1"), '"alpha" belongs to the family'),
        (FAMILY + Z + hypothesis("a") * 2, '2 hypotheses are named "a"'),
        (FAMILY + Z + 'procedure = "in-order"\norder = [["a"]]\n' + TWO, '"b" is listed 0 times'),
        (FAMILY + Z + TWO + hypothesis("c", 'implied_by = ["aa"]'), 'Did you mean "a"'),
        (FAMILY + Z + TWO + hypothesis("c", 'implied_by = ["c"]'), "run in a circle"),
        (FAMILY + Z + 'procedure = "closed"\n' + TWO, 'lacks the intersection of "a" and "b"'),
        (FAMILY + Z + 'procedure = "graph"\nweight = 0.6\n' + TWO, "weights add up to 1.2"),
        (
            FAMILY + Z + 'procedure = "graph"\n' + hypothesis("a", "weight = 1") + hypothesis("b"),
            'hypothesis "b": it can never be rejected',
        ),
        (
            FAMILY
            + Z
            + 'procedure = "in-order"\norder = [["c"], ["a", "b"]]\n'
            + TWO
            + hypothesis("c", 'implied_by = ["a"]'),
            "can never be rejected",
        ),
        (
            FAMILY + 'test = "signed-rank"\ncheckpoints = [5]',
            "the most extreme data gives p = 0.0625, and its level is 0.05",
        ),
        (FAMILY + 'test = "t"\ncheckpoints = [1]', "can never be rejected"),
        (
            FAMILY + Z + "checkpoints = [1, 2, 3, 4, 5]\ncritical_value = 1.96",
            "critical_value has level 0.1417",
        ),
    ],
)
def test_a_bad_configuration_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(ConfigError) as caught:
        planned(tmp_path, text)

    assert message in str(caught.value)


def test_a_hypothesis_inherits_only_the_keys_that_its_test_takes(tmp_path):
    text = (
        FAMILY
        + Z
        + 'direction = "less"\n'
        + hypothesis("a")
        + hypothesis("b", 'test = "signed-rank"')
    )

    a, b = planned(tmp_path, text)["checkout"].design.hypotheses

    assert (a.sd, a.direction, b.sd, b.direction) == (1, "less", None, "less")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    assert list(planned(tmp_path, (FAMILY + Z).replace("\n", "\r\n").encode(encoding))) == [
        "checkout"
    ]


def test_like_streams_share_one_calibration(tmp_path):
    class Counting(Calibrator):
        computed = 0

        def _obtain(self, *arguments):
            self.computed += 1
            return super()._obtain(*arguments)

    (path := tmp_path / "two.toml").write_text(
        FAMILY
        + Z
        + "checkpoints = [5, 10]\n"
        + hypothesis("a")
        + hypothesis("b", "sd = 3", "null = 1")
    )

    plan(load(path), calibrator := Counting())

    assert calibrator.computed == 1


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name
)
def test_the_shipped_configurations_load(path):
    assert plan(load(path), shared_calibrator())
