"""A dead member's open transaction would block every reader until it timed out, so we abort it.

A member's transactional id is also its client id, so its group shows whether it is alive.
"""

import re
import time

from monitor.log.kafka.clients import discard
from monitor.log.kafka.connection import Connection


def abort(connection: Connection) -> set[str]:
    """Gives the open transactions that were left alone, since their owners are still members."""
    of_a_stage = re.compile(
        rf"{re.escape(connection.cluster.group)}\.(?!intake\.)(\w+)\.[0-9a-f]{{32}}"
    )
    with connection.admin() as admin:
        listed = admin.list_transactions(state_filters=["Ongoing"]).values()
        names = (each.transactional_id for of_broker in listed for each in of_broker)
        stages = {name: match[1] for name in names if (match := of_a_stage.fullmatch(name))}
        groups = {connection.cluster.group_of(stage) for stage in stages.values()}
        described = [admin.describe_groups([group])[group] for group in groups]
    alive = {member["client_id"] for group in described for member in group["members"]}
    for name in stages.keys() - alive:
        discard(connection.cluster.producer(name))
    return stages.keys() & alive


def wait_out(connection: Connection) -> None:
    """Before joining. A daemon that has just died is a member until its session times out."""
    deadline, suspects = (
        time.monotonic() + connection.cluster.session_timeout + 2,
        abort(connection),
    )
    while suspects and time.monotonic() < deadline:
        time.sleep(0.1)
        suspects &= abort(connection)
