"""A family: its standing, its heat map and its streams, under the same filters."""

from typing import Any

from monitor.explain.account import promise_of
from monitor.web.page import hindrances, order, streams
from monitor.web.page.glance import Family
from monitor.web.page.heat import heat_of
from monitor.web.page.html import ROWS
from monitor.web.page.index import index_of
from monitor.web.page.views.base import FEW, Page, Query, configured, elsewhere, whole
from monitor.web.sources import Sources

_MOST_CHOICES = 300


def streams_of(sources: Sources, query: Query) -> Page:
    name, stated = query["family"], configured(sources, query["family"])
    view = next((each for each in sources.view(0) if each.status.name == name), None)
    refusals, values = sources.refusals.get(), dict[str, Any]()
    with sources.inspect(name) as held:
        if held and view:
            machine, family = held.machine, Family.of(sources, stated, view, held)
            skip, history = whole(query, "skip") or 0, held.journal.history
            listing = streams.listing(machine, query, skip, ROWS, held.silent_rows)
            is_wide = any(each.max_streams for each in machine.design.hypotheses)
            is_wide |= history.watching and len(machine.catalog.marks) > 1
            values = {
                "family": family,
                "promise": promise_of(machine.plan),
                "listing": listing,
                "heat": is_wide and heat_of(machine, history, listing.rows, query.get("range")),
                "columns": {
                    key: column
                    for key, column in index_of(machine).columns.items()
                    if key in query or 1 < len(column.values) <= _MOST_CHOICES
                },
                "hindrances": [
                    *hindrances.of_refusals(refusals, family.topics),
                    *hindrances.of_a_family(family, held),
                ],
                "awaited": streams.awaited(machine, FEW) if view.status.holding_back else [],
                "tiers": order.tiers(machine, query.get("for")),
            }
    if not values:
        return "elsewhere", {"family": elsewhere(sources, stated)}
    entries = [each for each in sources.register.newest_first() if each.decision.family == name]
    return "family", values | {"entries": entries[:FEW]}
