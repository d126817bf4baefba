"""The package as users get it, outside the checkout and with only its declared dependencies."""

import shutil
import subprocess
import sys

from tests.support.deployment import ROOT


def run(*arguments, cwd):
    result = subprocess.run(list(map(str, arguments)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "monitor", source / "monitor", ignore=ignored)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    run("git", *identity, "commit", "--quiet", "--message", "test", cwd=source)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, cwd=source)
    run(sys.executable, "-m", "venv", environment, cwd=tmp_path)
    pip, monitor = environment / "bin" / "pip", environment / "bin" / "monitor"

    for package in (*tmp_path.glob("*.whl"), f"git+{source.as_uri()}"):
        run(pip, "install", "--no-compile", "-c", ROOT / "constraints.txt", package, cwd=tmp_path)
        shown = run(monitor, "demo", "--once", cwd=tmp_path)
        assert "primary" in shown
        assert "district-137  reject" in shown
        run(pip, "uninstall", "--yes", "fwer-monitor", cwd=tmp_path)
