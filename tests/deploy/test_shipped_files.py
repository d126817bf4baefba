"""The deployment files, against their own linters and schemas."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

from monitor.cache import shared_calibrator
from monitor.config.json_schema import json_schema
from monitor.config.load import load, plan
from tools.deployment import ROOT

pytestmark = pytest.mark.slow

BIN = Path(sys.executable).parent
CONFIGS = [
    *sorted(ROOT.glob("config/*.toml")),
    ROOT / "monitor/demo/demo.toml",
    ROOT / "docker/monitor.toml",
    ROOT / "deploy/kubernetes/monitor.toml",
]
CHECKS = {
    "rules": "promtool check rules deploy/prometheus/rules.yml",
    "rule tests": "promtool test rules deploy/prometheus/rules.test.yml",
    "Alertmanager": "amtool check-config docker/alertmanager.yml",
    "Dockerfile": "BIN/hadolint docker/Dockerfile",
    "Compose": "BIN/check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml",
    "CI job": "BIN/check-jsonschema --builtin-schema vendor.github-workflows "
    "deploy/pipelines/github-actions.yaml",
    "Kubernetes": "BIN/kubernetes-validate --strict "
    "deploy/kubernetes/deployment.yaml deploy/kubernetes/service.yaml",
}


def run(*arguments):
    result = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def read(path):
    return yaml.safe_load((ROOT / path).read_text())


@pytest.mark.parametrize("name", CHECKS)
def test_a_file_passes_its_linter(name):
    output = run(*(word.replace("BIN", str(BIN)) for word in CHECKS[name].split()))

    assert "warn" not in output.lower()


def test_each_rule_is_tested_both_firing_and_quiet():
    groups = read("deploy/prometheus/rules.yml")["groups"]
    tests = read("deploy/prometheus/rules.test.yml")["tests"]

    tested = {(c["alertname"], bool(c["exp_alerts"])) for t in tests for c in t["alert_rule_test"]}

    names = [rule["alert"] for group in groups for rule in group["rules"]]
    assert tested == {(name, fires) for name in names for fires in (True, False)}


def test_compose_mounts_only_files_that_exist():
    services = read("docker/compose.yaml")["services"].values()
    sources = [volume.split(":")[0] for service in services for volume in service["volumes"]]

    assert {(ROOT / "docker" / s).exists() for s in sources if s.startswith(".")} == {True}


def test_the_unit_is_valid_and_hardened(tmp_path):
    text = (ROOT / "deploy/systemd/monitor.service").read_text()
    (unit := tmp_path / "monitor.service").write_text(text.replace("/opt/monitor/bin", str(BIN)))

    assert "monitor.service" not in run("systemd-analyze", "verify", unit)
    assert "OK" in run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


@pytest.mark.parametrize("path", CONFIGS[-2:], ids=lambda path: path.parent.name)
def test_a_deployed_configuration_can_run(path):
    assert list(plan(load(path), shared_calibrator())) == ["returns"]


def test_the_published_schema_is_current():
    Draft202012Validator.check_schema(json_schema())

    published = json.loads((ROOT / "config/schema.json").read_text())

    assert published == json.loads(json.dumps(json_schema())), "run `make schema`"


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_the_schema_takes_a_shipped_configuration_and_refuses_its_typos(path):
    validator, text = Draft202012Validator(json_schema()), path.read_text()

    assert list(validator.iter_errors(tomllib.loads(text))) == []
    for old, new in (("\ntopic =", "\ntopik ="), ("[[family]]", "[[family]]\nrenew = 1")):
        assert not validator.is_valid(tomllib.loads(text.replace(old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_configuration_saved_on_windows_means_the_same(tmp_path, encoding):
    (saved := tmp_path / "c.toml").write_text(CONFIGS[0].read_text(), encoding, newline="\r\n")

    assert load(saved).families == load(CONFIGS[0]).families
