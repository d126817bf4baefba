"""The package as users get it, outside the checkout and with only its declared dependencies."""

import shutil
import subprocess
import sys

import pytest

from tools.deployment import ROOT, command, wait_for_the_zygote

COMPILED = shutil.ignore_patterns("__pycache__")
pytestmark = [pytest.mark.slow, pytest.mark.installs]


def run(*arguments, cwd):
    result = subprocess.run(list(map(str, arguments)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def lend_loops(packages):
    """They serve only where the installed sources are the same, and any others are compiled."""
    wait_for_the_zygote()
    for loop in ROOT.glob("monitor/**/__pycache__/*.nb[ci]"):
        (target := packages / loop.parent.relative_to(ROOT)).mkdir(exist_ok=True)
        shutil.copy(loop, target)


def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(ROOT / "monitor", source / "monitor", ignore=COMPILED)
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
        lend_loops(next(environment.glob("lib/*/site-packages")))
        shown = run(monitor, "demo", "--once", cwd=tmp_path)
        assert "primary" in shown
        assert "district-137  alarm" in shown
        run(pip, "uninstall", "--yes", "fwer-monitor", cwd=tmp_path)


@pytest.mark.parametrize("has_home", [True, False])
def test_it_runs_from_a_read_only_install(tmp_path, has_home):
    install, home = tmp_path / "install", tmp_path / "home"
    shutil.copytree(ROOT / "monitor", install / "monitor", ignore=COMPILED)
    # Permissions would not stop root, but a file in a directory's place stops everyone.
    for package in list(install.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    home.mkdir() if has_home else home.touch()
    installed = set(install.rglob("*"))
    (tmp_path / "z.toml").write_text('[[family]]\nname = "f"\ntopic = "in"\ntest = "z"\nsd = 1')

    bare = {"HOME": str(home), "PYTHONPATH": str(install)}
    result = command("replay", "z.toml", "-", "--json", input="value\n50", cwd=tmp_path, env=bare)

    assert '"reject"' in result.stdout, result.stderr
    assert set(install.rglob("*")) == installed
    assert any(home.rglob("z._update*")) == has_home
    assert ("Compiling for this machine" in result.stderr, len(result.stdout.splitlines())) == (
        True,
        1,
    )
