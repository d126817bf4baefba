"""A stream, and a decision about one: their charts, and what can be done about an alarm."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from monitor.explain.links import decision_link
from monitor.family.decision import Decision
from monitor.family.tables import NONE
from monitor.history import ranges
from monitor.history.casebook import Mark
from monitor.history.trace import Trace, trace_of, trace_of_row
from monitor.log.base import LogUnavailableError
from monitor.web.holding import Holding
from monitor.web.page import order, streams
from monitor.web.page.board import item_of, ranked
from monitor.web.page.chart import Flag, charts
from monitor.web.page.heat import heat_of
from monitor.web.page.html import ROWS
from monitor.web.page.index import label_key
from monitor.web.page.views.base import (
    FEW,
    MissingError,
    Page,
    Query,
    configured,
    elsewhere,
    whole,
)
from monitor.web.register import Case, place_of
from monitor.web.sources import Sources

_MOST_FLAGS = 200


def of_a_stream(sources: Sources, query: Query) -> Page:
    name, stated = query["family"], configured(sources, query["family"])
    place = query["hypothesis"], query.get("stream"), query.get("instance")
    cases, marks = sources.register.of_stream((name, *place)), sources.marks()
    current = next((each for each in cases if each.is_open), None)
    with sources.inspect(name) as held:
        if held:
            machine = held.machine
            if (row := machine.catalog.row_named(*place)) == NONE:
                raise MissingError("This stream has sent nothing, has expired, or has finished.")
            (stream,) = streams.described(machine, np.array([row]), held.silent_rows)
            tiers = order.tiers(machine, place[2])
            trace = trace_of_row(machine, held.journal.history, row)
            cases = [each for each in cases if each.alarm.round > machine.catalog.rounds_before]
    if held is None:
        return "elsewhere", {"family": elsewhere(sources, stated)}
    entries = [e for e in sources.register.newest_first() if place_of(e.decision) == (name, *place)]
    flags = _flags(sources, cases, current, marks)
    if trace and not trace.watching:
        flags = [Flag(e.decision) for e in entries if e.decision.round == stream.round]
    return "stream", _charts(trace, query, flags, current.alarm if current else None) | {
        "design": stated.design,
        "stream": stream,
        "items": ranked(sources, [current], marks, 1) if current else [],
        "tiers": tiers,
        "entries": entries[:ROWS],
    }


def of_a_decision(sources: Sources, query: Query) -> Page:
    register, marks = sources.register, sources.marks()
    if (entry := register.entry(query["decision"], whole(query, "at"))) is None:
        if not sources.decisions.has_answered:
            raise LogUnavailableError("The decisions are still being read.")
        raise MissingError("This decision is not among those that the log holds.")
    decision = entry.decision
    case = register.case(decision.alarm_id) if decision.decision in ("reject", "resolve") else None
    alarm, trace, values = case.alarm if case else decision, None, dict[str, Any](heat=None)
    with sources.inspect(decision.family) as held:
        item = case and item_of(case, marks.get(case.id, Mark()), held)
        if held:
            trace = trace_of(held.machine, held.journal.history, alarm)
            values |= _of_a_group(held, alarm, query) if alarm.members is not None else {}
    others = [each for each in register.of_stream(place_of(decision)) if each.alarm.is_watched]
    flags = _flags(sources, others, case, marks) if case and others else [Flag(alarm)]
    last = (
        math.inf
        if case and case.is_open
        else (case.ended if case and case.ended else entry).decision.n
    )
    under = case.under() if case else []
    members = ranked(sources, (each for each in under if each.is_open), marks, FEW)
    over = [each for each in under if not each.is_open][: FEW - len(members)]
    earlier = [each for each in reversed(others) if each is not case][:FEW]
    return "decision", values | _charts(trace, query, flags, alarm, last) | {
        "entry": entry,
        "item": item,
        "members": members + [item_of(each, marks.get(each.id, Mark()), None) for each in over],
        "members_in_all": len(under),
        "earlier": [item_of(each, marks.get(each.id, Mark()), None) for each in earlier],
        "owner": None if held else sources.owner_of(decision.family),
    }


def _of_a_group(held: Holding, alarm: Decision, query: Query) -> dict[str, Any]:
    narrowed = {label_key(field): value for field, value in alarm.labels.items()}
    narrowed |= {"of": alarm.hypothesis} if len(held.machine.design.hypotheses) > 1 else {}
    narrowed |= {"for": alarm.instance} if alarm.instance else {}
    rows = streams.matching(held.machine, narrowed)
    heat = heat_of(held.machine, held.journal.history, rows, query.get("range"))
    return {"heat": heat, "narrowed": {"family": alarm.family, **narrowed}}


def _flags(
    sources: Sources, cases: Iterable[Case], main: Case | None, marks: Mapping[str, Mark]
) -> list[Flag]:
    flags = []
    for case in dict.fromkeys([*list(cases)[-_MOST_FLAGS:], *filter(None, [main])]):
        label = marks.get(case.id, Mark()).label
        title = sources.accounts.of(case.alarm).headline + f", marked {label}" * bool(label)
        ending, link = (
            case.ended and case.ended.decision,
            decision_link(case.id, case.opened.offset),
        )
        flags.append(Flag(case.alarm, ending, link, case is main, title))
    return flags


def _charts(
    trace: Trace | None,
    query: Query,
    flags: list[Flag],
    alarm: Decision | None,
    last: float = math.inf,
) -> dict[str, Any]:
    if trace is None:
        return {"charts": [], "ranges": {}}
    shown = ranges.usual(trace, alarm, last)
    if "range" in query:
        kept_in_view = alarm if "decision" in query else None
        shown = ranges.latest(trace, ranges.parse(query["range"]), kept_in_view)
    return {"charts": charts(shown, flags), "ranges": ranges.offered_for(trace)}
