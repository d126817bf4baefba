"""A dead member's open transaction would block every reader until it timed out, so we abort it.

A member's transactional id is also its client id, so its group shows whether it is alive.
"""

import re
import time
from typing import TYPE_CHECKING

from monitor.log.kafka.clients import discard

if TYPE_CHECKING:
    from monitor.log.kafka.log import KafkaLog


def abort(log: "KafkaLog") -> set[str]:
    """Gives the open transactions that were left alone, since their owners are still members."""
    of_a_stage = re.compile(rf"{re.escape(log.cluster.group)}\.(?!intake\.)(\w+)\.[0-9a-f]{{32}}")
    with log.admin() as admin:
        listed = admin.list_transactions(state_filters=["Ongoing"]).values()
        names = (each.transactional_id for of_broker in listed for each in of_broker)
        stages = {name: match[1] for name in names if (match := of_a_stage.fullmatch(name))}
        groups = {log.cluster.group_of(stage) for stage in stages.values()}
        described = [admin.describe_groups([group])[group] for group in groups]
    alive = {member["client_id"] for group in described for member in group["members"]}
    for name in stages.keys() - alive:
        discard(log.cluster.producer(name))
    return stages.keys() & alive


def wait_out(log: "KafkaLog") -> None:
    """Before joining. A daemon that has just died is a member until its session times out."""
    deadline, suspects = time.monotonic() + log.cluster.session_timeout + 2, abort(log)
    while suspects and time.monotonic() < deadline:
        time.sleep(0.1)
        suspects &= abort(log)
