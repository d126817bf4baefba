import json
import signal
import subprocess

from tools.deployment import CHROMOSOME_CONFIG, CHROMOSOME_DATA, MONITOR, command

ONE = '[[family]]\nname = "f"\ntopic = "in"\ntest = "z"\nsd = 1\nby = "host"\nmax_streams = 2\n'


def write(directory, name, text):
    (directory / name).write_text(text)
    return directory / name


def test_replay_prints_a_table_and_a_summary():
    result = command("replay", CHROMOSOME_CONFIG, CHROMOSOME_DATA)

    header, first, *rest = result.stdout.splitlines()
    assert header.split()[:6] == ["family", "hypothesis", "decision", "reason", "n", "statistic"]
    assert first.split()[:6] == ["chromosome", "mean", "reject", "boundary", "10", "55"]
    assert rest[4].split() == ["chromosome", "primary", "reject", "implied", "25"]
    assert "6 rejected, 0 accepted, 0 undecided" in result.stderr
    assert result.returncode == 0


def test_replay_names_refused_rows_goes_on_and_exits_1(tmp_path):
    rows = "host,value\na,high\na,inf\nb,\nb,0\n\x1b[2Jc,50\nd,1\n"

    result = command("replay", write(tmp_path, "c.toml", ONE), "-", input=rows)

    assert result.returncode == 1
    assert result.stderr.splitlines()[:3] == [
        "standard input: line 2: \"value\" is 'high', not a number.",
        "standard input: line 3: \"value\" is 'inf', not finite.",
        "standard input: line 7: 'd' is one too many: hypothesis \"f\" has max_streams = 2.",
    ]
    assert "1 rejected, 0 accepted, 1 undecided. 2 observations used, 1 missing." in result.stderr
    assert "\\x1b[2Jc" in result.stdout


def test_a_row_that_one_hypothesis_refuses_reaches_none(tmp_path):
    config = '[[family]]\nname = "f"\ntopic = "in"\ntest = "z"\nsd = 1\n'
    config += 'hypothesis = [{ name = "a", value = "a" }, { name = "b", value = "b" }]'

    result = command(
        "replay", write(tmp_path, "c.toml", config), "-", "--json", input="a,b\n50,x\n50,\n"
    )

    assert [(d["hypothesis"], d["n"]) for d in map(json.loads, result.stdout.splitlines())] == [
        ("a", 1)
    ]
    assert "1 observation used" in result.stderr


def test_replay_does_not_pass_a_file_in_which_a_field_never_appears(tmp_path):
    result = command(
        "replay", write(tmp_path, "c.toml", ONE), "-", input='{"host": "a", "valeu": 9}'
    )

    assert result.returncode == 1
    assert 'no row had a value. Check that the records have "value".' in result.stderr


def test_replay_interleaves_several_topics(tmp_path):
    config = '[[family]]\nname = "f"\ntest = "likelihood-ratio"\nalternative = 1\nsd = 1\n'
    config += 'hypothesis = [{ name = "a", topic = "x" }, { name = "b", topic = "y" }]'
    path = write(tmp_path, "c.toml", config)
    x, y = write(tmp_path, "x", "0.5\n0.5\n9\n"), write(tmp_path, "y", "value\n9\n")

    result = command("replay", path, f"x={x}", f"y={y}", "--json")

    made = [json.loads(line) for line in result.stdout.splitlines()]
    assert [(d["hypothesis"], d["level"], d["time"]) for d in made] == [
        ("b", 0.025, None),
        ("a", 0.05, None),
    ]
    unnamed = command("replay", path, x)
    assert (unnamed.returncode, f"as in x={x}" in unnamed.stderr) == (2, True)


def test_check_prints_the_guarantee_the_assumptions_and_the_thresholds(tmp_path):
    pocock = ONE + "checkpoints = [10, 20]\nalpha = 0.1\n"

    result = command("check", write(tmp_path, "c.toml", pocock))

    assert "The chance of any false alarm is at most 0.1." in result.stdout
    assert "independent normal observations" in result.stdout
    assert "|z| >= 2.178 at any checkpoint (level 0.05)" in result.stdout


def test_a_bad_configuration_exits_2_with_one_line(tmp_path):
    path = write(tmp_path, "c.toml", ONE + "alhpa = 1")

    result = command("run", path)

    message = f'{path}: family "f": key "alhpa" is unknown. Did you mean "alpha"?\n'
    assert (result.returncode, result.stderr) == (2, message)


def test_send_from_a_live_pipe_and_follow_the_decisions(deployment):
    daemon = deployment.start(ONE.replace('"in"', '"TOPIC"'))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with (
        subprocess.Popen([*MONITOR, "send", daemon.config], **pipes) as sender,
        subprocess.Popen(
            [*MONITOR, "decisions", daemon.config, "-f", "--json"],
            # A shell has its background jobs ignore SIGINT, and their children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            **pipes,
        ) as follower,
    ):
        try:
            sender.stdin.write("host,value\n")
            for host in "ab":
                sender.stdin.write(f"{host},50\n")
                daemon.wait_for(1 + "ab".index(host))
                assert json.loads(follower.stdout.readline())["stream"] == host
        finally:
            follower.send_signal(signal.SIGINT)
    assert (sender.returncode, follower.returncode) == (0, 0)


def test_a_port_in_use_is_a_clear_failure(embedded, tmp_path):
    daemon = embedded.start(ONE)
    (elsewhere := tmp_path / "elsewhere").mkdir()

    result = command("run", daemon.config, cwd=elsewhere)

    assert (result.returncode, "Address already in use" in result.stderr) == (1, True)
