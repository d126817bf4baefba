"""`init` and `replay` in this process, which spares each test the start of two others."""

import json
import tomllib
from typing import NamedTuple

from typer.testing import CliRunner

from monitor.cli.commands import app


def run(*arguments):
    """Errors that the user can mend are raised."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


class Drafted(NamedTuple):
    family: dict
    said: str

    @property
    def hypotheses(self):
        return {each["name"]: each for each in self.family["hypothesis"]}


def drafted(data, *options):
    """It is also written beside the data, as draft.toml."""
    result = run("init", data, *options)
    assert result.exit_code == 0, result.stderr
    data.with_name("draft.toml").write_text(result.stdout)
    return Drafted(tomllib.loads(result.stdout)["family"][0], result.stderr)


class Replayed(NamedTuple):
    status: int
    alarms: list[dict]
    said: str

    @property
    def raised(self):
        """Each alarm's stream or hypothesis, and its day."""
        return [(a["stream"] or a["hypothesis"], (a["time"] or "")[:10]) for a in self.alarms]


def replayed(data, *options, config=None):
    result = run("replay", config or data.with_name("draft.toml"), data, "--json", *options)
    made = map(json.loads, result.stdout.splitlines())
    return Replayed(result.exit_code, [d for d in made if d["decision"] == "reject"], result.stderr)
