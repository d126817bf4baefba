"""/api/v1/alarms: the open alarms with their marks, and an operator's actions on one."""

import re
from collections.abc import Callable, Mapping
from typing import Any, get_args

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from monitor.errors import InputError, unknown
from monitor.explain.account import Accounts
from monitor.history.casebook import Mark
from monitor.watch.archive import MOST_ALARMS
from monitor.watch.rulings import Alarm
from monitor.web.actions import Act, Deed, Remark, Word
from monitor.web.answers import action_answer, action_body, as_json, limit_of
from monitor.web.guard import user_of
from monitor.web.intake import request_key
from monitor.web.register import MOST_DECISIONS, Case, Register

_ID_START = re.compile(r"[0-9a-f]{6,31}")


class NoSuchAlarmError(InputError):
    pass


def find(register: Register, which: str) -> Case:
    """By its id, the start of that, or the id of the decision that ended it."""
    register.catch_up()
    if case := register.case(which):
        return case
    found = [
        each
        for each in register.cases()
        if (_ID_START.fullmatch(which) and each.id.startswith(which))
        or (each.ended and each.ended.decision.id == which)
    ]
    if len(found) > 1:
        raise InputError(f"{len(found)} alarms have an id that starts with {which}. Give more.")
    if not found:
        raise NoSuchAlarmError(
            f"no alarm that is open, or among the last {MOST_DECISIONS:,} to end, has the id "
            f"{which[:40]!r}. `monitor alarms` lists the open ones."
        )
    return found[0]


def word_on(case: Case, deed: Deed, remark: Remark) -> Word:
    if (deed == "mark") != (remark.label is not None):
        raise InputError('"label" is for a mark, which needs it. It is "real" or "false".')
    if remark.undo and deed != "acknowledge":
        raise InputError('"undo" is for an acknowledgement. To change a mark, give the other one.')
    members = None
    if deed == "mark" if remark.members is None else remark.members:
        # Older ones have left no footprint, and the family knows the open ones better.
        members = [Alarm.of(each.alarm) for each in case.under() if each.ended][-MOST_ALARMS:]
    return Word(deed, case.alarm, remark, members)


def described(case: Case, marks: Mapping[str, Mark], accounts: Accounts) -> dict[str, Any]:
    return {
        "id": case.id,
        "open": case.is_open,
        "open_members": case.open_under,
        "summary": accounts.of(case.alarm).headline,
        **msgspec.structs.asdict(marks.get(case.id, Mark())),
        "decision": msgspec.Raw(case.alarm.to_json().encode()),
    }


def open_alarms(register: Register) -> list[Case]:
    """Oldest first, and each incident before its members."""
    register.catch_up()
    return [
        each
        for incident in register.incidents()
        for each in (incident, *incident.under())
        if each.is_open or each.open_under
    ]


def alarm_routes(
    register: Register, accounts: Accounts, marks: Callable[[], Mapping[str, Mark]], act: Act
) -> list[Route]:
    def named(request: Request) -> Case:
        try:
            return find(register, request.path_params["id"])
        except NoSuchAlarmError as error:
            raise HTTPException(404, str(error)) from None

    def listing(request: Request) -> Response:
        family, known = request.query_params.get("family"), marks()
        if family is not None and family not in accounts.designs:
            raise HTTPException(404, unknown("family", family, accounts.designs))
        cases = [each for each in open_alarms(register) if family in (None, each.alarm.family)]
        listed = [described(each, known, accounts) for each in cases[: limit_of(request)]]
        return as_json({"alarms": listed, "total": len(cases)})

    def one(request: Request) -> Response:
        return as_json(described(named(request), marks(), accounts))

    async def action(request: Request) -> Response:
        if (deed := request.path_params["deed"]) not in get_args(Deed):
            raise HTTPException(404, unknown("action", deed, get_args(Deed)))
        remark = await action_body(request, Remark, may_be_bare=True)
        remark = msgspec.structs.replace(remark, by=remark.by or user_of(request.headers))
        case = await run_in_threadpool(named, request)
        if (family := case.alarm.family) not in accounts.designs:
            raise HTTPException(409, f'family "{family}" is no longer in the configuration.')
        word, key = word_on(case, deed, remark), request_key(request)
        return action_answer(await run_in_threadpool(act, family, "alarm", word, key))

    return [
        Route("/api/v1/alarms", listing),
        Route("/api/v1/alarms/{id}", one),
        Route("/api/v1/alarms/{id}/{deed}", action, methods=["POST"]),
    ]
