"""What the daemon refused reaches whoever sent it, and the page."""

from contextlib import closing, contextmanager

import pytest
from kafka import KafkaProducer

from monitor.config.load import load
from monitor.log.base import Posted
from monitor.log.receipts import Receipt
from monitor.service.connect import open_log
from monitor.web.refusals import RefusalFollower
from tests.support.wards import WARDS, counts
from tools.deployment import command, eventually


@pytest.mark.parametrize("waits", [True, False])
def test_send_and_the_page_both_say_what_the_daemon_refused(deployment, waits):
    daemon, file = deployment.start(WARDS), deployment.directory / "wards.csv"
    daemon.post(deployment.topic, counts("w0", [-1]))
    file.write_text("ward,value\n" + "".join(f"w{ward},0\n" for ward in range(15)) * 3)

    sent = command("send", daemon.config, file, *["--no-wait"] * (not waits))

    assert sent.returncode == waits
    assert ("refused 15 observations as too_many_streams" in sent.stderr) == waits
    assert ('Raise "max_streams"' in sent.stderr) == waits
    assert "out_of_range" not in sent.stderr
    page = eventually(
        lambda: "15 observations from" in (text := daemon.http.get("/").text) and text
    )
    for said in (
        "refused as too_many_streams",
        "is one too many",
        "max_streams",
        "as out_of_range",
    ):
        assert said in page


def test_send_does_not_wait_for_a_daemon_that_is_not_there(on_kafka):
    sent = command("send", on_kafka.configure(WARDS), input='{"ward": "a", "value": 0}')

    assert (sent.returncode, "No daemon is reading them yet." in sent.stderr) == (0, True)


@contextmanager
def a_letter_being_committed(deployment, log):
    said = {"topic": "other", "partition": "0", "offset": "0", "cause": "late", "detail": "why"}
    headers = [(f"monitor.{name}", text.encode()) for name, text in said.items()]
    with KafkaProducer(
        bootstrap_servers=deployment.servers, transactional_id=deployment.topic
    ) as stage:
        stage.init_transactions()
        stage.begin_transaction()
        stage.send(log.topics.dead_letters, b"{}", headers=headers).get(30)
        yield
        stage.commit_transaction()


def test_the_page_counts_a_refusal_that_was_being_committed_when_it_looked(on_kafka):
    with closing(open_log(load(on_kafka.configure(WARDS)))) as log:
        log.prepare([])
        follower = RefusalFollower(log)
        with a_letter_being_committed(on_kafka, log):
            assert follower.catch_up() == []

        (found,) = eventually(follower.catch_up, "the refusal", seconds=30)

    assert (found.topic, found.cause, found.observations) == ("other", "late", 1)


def test_a_sender_is_not_told_of_no_refusal_while_an_open_transaction_hides_it(on_kafka):
    daemon, negative = on_kafka.start(WARDS), Posted(None, b'{"ward": "a", "value": -1}')
    with closing(open_log(load(daemon.config))) as log:
        receipt = Receipt(log)
        with a_letter_being_committed(on_kafka, log):
            receipt.add(log.append(on_kafka.topic, [negative], None))
            eventually(lambda: daemon.metric("monitor_refused_total"), "the refusal")

            assert receipt.refusals(patience=2) is None

        (found,) = receipt.refusals(patience=60)

    assert (found.cause, found.observations) == ("out_of_range", 1)
