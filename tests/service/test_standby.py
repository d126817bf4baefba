"""A rollout that is undone: the instance that stood by must work again, or say that it cannot."""

import signal

from tools.deployment import eventually

OLD = '[[family]]\nname = "f"\ntopic = "TOPIC"\ntest = "z"\nsd = 1\n'


def rolled_out(deployment, families):
    """The old instance and the new, each of which has tested one record."""
    deployment.create_topic(deployment.topic)
    deployment.produce([b"0"])
    old = deployment.start(OLD)
    eventually(lambda: old.metric("monitor_observations_total") == 1)
    new = deployment.start(families)
    eventually(lambda: len(old.events("standing by")) == 2, "both stages to stand by")
    deployment.produce([b"0"])
    # Families may commit apart, and what the new one has not committed would fall to the old.
    eventually(lambda: new.metric("monitor_observations_total") == families.count("[[family]]"))
    return old, new


def test_the_old_instance_stands_in_and_yields_if_the_new_one_returns(on_kafka):
    old, new = rolled_out(on_kafka, OLD + OLD.replace('"f"', '"added"'))

    new.process.send_signal(signal.SIGSTOP)
    on_kafka.produce([b"0"])
    eventually(lambda: old.metric("monitor_observations_total") == 2, "the old one to stand in")
    old.wait_until_ready()

    new.process.send_signal(signal.SIGCONT)
    eventually(lambda: len(old.events("standing by")) == 4, "the old one to yield")
    assert new.wait_until_ready().stop() == 0
    on_kafka.produce([b"1e6"])

    assert [(made["family"], made["n"]) for made in old.wait_for(1)] == [("f", 4)]


def test_one_whose_design_was_replaced_is_unhealthy_and_says_why(on_kafka):
    old, new = rolled_out(on_kafka, OLD + "alpha = 0.01\nrevision = 2\n")
    assert old.answers("/-/healthy")

    assert new.stop() == 0

    eventually(lambda: not old.answers("/-/healthy"), "the old one to give up")
    assert "set revision = 3" in old.http.get("/").text
    old.config.write_text(old.config.read_text() + "revision = 3\n")
    old.process.send_signal(signal.SIGHUP)
    assert old.wait_until_ready().answers("/-/healthy")
