"""The alarms and the decisions of all families, to search."""

from monitor.family.decision import Decision
from monitor.history.casebook import Mark
from monitor.web.page.board import item_of, ranked
from monitor.web.page.html import ROWS
from monitor.web.page.views.base import Page, Query, whole
from monitor.web.page.views.overview import pressing
from monitor.web.register import MOST_DECISIONS, place_of
from monitor.web.sources import Sources

_SHOWN = {"": "open", "over": "over", "unmarked": "over and unmarked"}
_SHOWN |= {"real": "marked real", "false": "marked false"}


def alarms(sources: Sources, query: Query) -> Page:
    marks, shown, skip = sources.marks(), query.get("show", ""), whole(query, "skip") or 0
    cases = pressing(sources) if shown in ("", "real", "false") else []
    if shown:
        over = reversed(sources.register.finished())
        cases = list(
            dict.fromkeys(cases + [each for each in over if not each.parent or each.id in marks])
        )
    if shown in ("unmarked", "real", "false"):
        wanted, blank = None if shown == "unmarked" else shown, Mark()
        cases = [each for each in cases if marks.get(each.id, blank).label == wanted]
    if family := query.get("family"):
        cases = [each for each in cases if each.alarm.family == family]
    for word in _words(query):
        cases = [each for each in cases if word in _searchable(each.alarm)]
    if shown:
        items = [
            item_of(each, marks.get(each.id, Mark()), None) for each in cases[skip : skip + ROWS]
        ]
    else:
        items = ranked(sources, cases, marks, skip + ROWS)[skip:]
    return "alarms", {"items": items, "matching": len(cases), "skip": skip, "shows": _SHOWN}


def decisions(sources: Sources, query: Query) -> Page:
    entries, skip, word_for = (
        sources.register.newest_first(),
        whole(query, "skip") or 0,
        sources.accounts.word,
    )
    for word in _words(query):
        entries = [
            e for e in entries if word in f"{_searchable(e.decision)} {word_for(e.decision)}"
        ]
    return "decisions", {
        "entries": entries[skip : skip + ROWS],
        "matching": len(entries),
        "most": MOST_DECISIONS,
        "skip": skip,
    }


def _words(query: Query) -> list[str]:
    return query.get("q", "").casefold().split()[:4]


def _searchable(decision: Decision) -> str:
    return " ".join(filter(None, (*place_of(decision), decision.decision))).casefold()
