"""The first screen: what needs someone now, and then what keeps the daemon from seeing."""

import time

from monitor.web.page import hindrances
from monitor.web.page.board import ranked
from monitor.web.page.glance import Family
from monitor.web.page.views.base import FEW, Page, Query, elsewhere
from monitor.web.register import Case
from monitor.web.sources import Sources

_REJECTION_SECONDS = 7 * 86_400
"""A rejection never ends, so it is shown until it is acknowledged, or for this long."""


def pressing(sources: Sources) -> list[Case]:
    since, families = time.time() - _REJECTION_SECONDS, sources.accounts.designs
    rejections = [
        case
        for case in sources.register.finished()
        if not case.alarm.is_watched and case.opened.published > since
    ]
    return [
        each for each in sources.register.incidents() + rejections if each.alarm.family in families
    ]


def now(sources: Sources, query: Query) -> Page:
    views, families = {view.status.name: view for view in sources.view(0)}, []
    found = [
        *hindrances.of_refusals(sources.refusals.get(), list(sources.config.topics)),
        *hindrances.of_the_daemon(sources.health),
    ]
    for each in sources.config.families:
        with sources.inspect(name := each.design.name) as held:
            family = Family.of(sources, each, views.get(name), held)
            found += hindrances.of_a_family(family, held) if held and family.view else ()
        families.append(family if family.view else elsewhere(sources, each))
    marks, new, taken = sources.marks(), list[Case](), list[Case]()
    for case in pressing(sources):
        if case.id not in marks or not marks[case.id].acknowledged:
            new.append(case)
        elif case.alarm.is_watched:
            taken.append(case)
    return "overview", {
        "needing": ranked(sources, new, marks, FEW),
        "needing_in_all": len(new),
        "taken": ranked(sources, taken, marks, FEW),
        "taken_in_all": len(taken),
        "hindrances": found,
        "families": families,
        "entries": sources.register.newest_first()[:FEW],
    }
