"""What a new user does with a file: the README's steps, exports and `explain`."""

import csv
import os
import pty
import re
import shlex
import shutil
import subprocess
from contextlib import suppress

from tests.support.receivers import Receiver
from tests.support.wards import WARDS
from tools.deployment import MONITOR, ROOT, command, eventually
from tools.kafka.broker import free_port


def test_the_readme_leads_from_a_csv_to_an_alert(embedded, tmp_path):
    readme = (ROOT / "README.md").read_text()
    steps = {
        line.split()[0]: shlex.split(line, comments=True)
        for line in re.findall(r"^monitor (.*)", readme, re.MULTILINE)
    }
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs" / "returns.csv", tmp_path / "docs")

    def follow(name):
        result = command(*steps[name], cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return result.stdout

    follow("init")
    assert "Harbour" in follow("replay")
    assert "<svg" in (tmp_path / "report.html").read_text()
    with Receiver() as hook:
        alerts = re.sub(r"https://[^\"]*", hook.url, re.search(r"```toml\n([^`]*)", readme)[1])
        config = tmp_path / steps["run"][1]
        service = f'[service]\nlisten = "127.0.0.1:{free_port()}"\n'
        config.write_text(config.read_text() + alerts + service)
        embedded.launch(config).wait_until_ready()
        follow("send")
        (alert,) = eventually(hook.accepted, "the alert")

    shown = re.search(r"```text\n([^`]*)", readme)[1]
    assert follow("explain").startswith(shown)
    assert shown.startswith(alert["summary"])


def test_users_text_stays_text_in_csv_and_in_the_terminal(tmp_path):
    (config := tmp_path / "c.toml").write_text(WARDS)
    rows = "ward,value\n=1+1,12\n-5,12\n@a\x1b[2J,12\n"
    output = tmp_path / "decisions.csv"

    replayed = command("replay", config, "-", "--json", "--output", output, input=rows)

    with output.open(newline="") as file:
        written = list(csv.DictReader(file))
    assert [row["stream"] for row in written] == ["'=1+1", "-5", "'@a\\x1b[2J"]
    assert (written[0]["estimate"], written[0]["new_normal"]) == ("11.5", "false")
    latest = command("explain", config, "--from", "-", input=replayed.stdout)
    assert latest.stdout.startswith("wards in @a\\x1b[2J rose")
    assert written[-1]["id"] in latest.stdout
    absent = command("explain", config, "B", "--from", "-", input=replayed.stdout)
    assert (absent.returncode, "no decision has the id or name 'B'" in absent.stderr) == (1, True)


def test_an_export_never_replaces_its_input_and_a_failure_keeps_the_old_one(tmp_path):
    (config := tmp_path / "c.toml").write_text(WARDS)
    (data := tmp_path / "data.csv").write_text("ward,amount\nA,1\n")
    (old := tmp_path / "old.csv").write_text("old")

    statuses = [command("replay", config, data, "-o", path).returncode for path in (data, old)]

    assert (statuses, data.read_text(), old.read_text()) == ([2, 1], "ward,amount\nA,1\n", "old")
    assert len(list(tmp_path.iterdir())) == 3


def test_init_drafts_streams_from_a_wide_table_and_its_advice_runs(tmp_path):
    rows = "".join(
        f"{1767312000 + 86400 * d},{d % 3},{d % 2 + 40 * (d > 140)}\n" for d in range(150)
    )
    (tmp_path / "wide cases.csv").write_text("time,North,South\n" + rows)

    drafted = command("init", "wide cases.csv", "--wide", "-o", "c.toml", cwd=tmp_path)
    replayed = command(*shlex.split(drafted.stderr.splitlines()[-1])[1:], cwd=tmp_path)

    assert re.findall(r"(\w+) +alarm ", replayed.stdout) == ["South"]


def test_a_large_file_shows_progress_on_a_terminal(tmp_path):
    (config := tmp_path / "c.toml").write_text(WARDS)
    (data := tmp_path / "large.csv").write_text("ward,value,note\n" + f"A,0,{'x' * 900}\n" * 10_000)
    ours, theirs = pty.openpty()
    shown, env = b"", os.environ | {"TERM": "xterm"}

    arguments = [*MONITOR, "replay", config, data]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=theirs, env=env):
        os.close(theirs)
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(4096):
                shown += chunk

    assert b"100%" in shown
    assert b"Read 10,000 rows." in shown
