"""Each guide's commands, typed into one shell in turn. Only their ports are changed."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tools.deployment import ROOT, eventually
from tools.kafka.broker import free_port

pytestmark = pytest.mark.slow

GUIDES = ROOT / "docs" / "guides"
STEP = re.compile(r"```sh\n(.*?)```\s*(?:```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize("guide", sorted(GUIDES.glob("*.md")), ids=lambda path: path.stem)
def test_a_guide_leads_from_nothing_to_an_alert(guide, tmp_path):
    ports = {port: str(free_port()) for port in ("8099", "9090", "9464")}

    def moved(text):
        return re.sub(r"(?<=[: ])(8099|9090|9464)\b", lambda port: ports[port[0]], text)

    folder = shutil.copytree(GUIDES, tmp_path / "docs" / "guides")
    (folder / "receiver.py").write_text(moved((GUIDES / "receiver.py").read_text()))
    listen = f'listen = "127.0.0.1:{ports["9464"]}"'
    # Whatever a guide writes, the daemon gets its port before it starts.
    give_port = rf"""grep -q '^.service' \1 || echo '[service]' >> \1
        sed -i '/^.service/a {listen}' \1\nmonitor run \1"""
    output, path = tmp_path / "output", f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with (
        output.open("w") as written,
        subprocess.Popen(
            ["bash", "-e"],
            stdin=subprocess.PIPE,
            stdout=written,
            stderr=written,
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "no_proxy": "*"},
            text=True,
            start_new_session=True,
        ) as shell,
    ):

        def has_shown(lines):
            assert shell.poll() is None, output.read_text()
            return all(line in output.read_text() for line in lines)

        try:
            for number, (commands, shown) in enumerate(STEP.findall(guide.read_text())):
                typed = re.sub(r"monitor run (\S+)", give_port, moved(commands))
                print(f"{typed}echo step {number} is done", file=shell.stdin, flush=True)
                lines = [*shown.splitlines(), f"step {number} is done"]
                eventually(lambda lines=lines: has_shown(lines), lines, seconds=300)
        finally:
            print(output.read_text())
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)

    assert output.read_text().count("ALERT firing") == 1
    assert "Traceback" not in output.read_text()
