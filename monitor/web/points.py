"""GET /api/v1/history: the points that a stream's charts are drawn from."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from monitor.errors import unknown
from monitor.family.design import Design
from monitor.family.observations import to_datetime, to_label
from monitor.family.tables import NONE
from monitor.history import ranges
from monitor.history.trace import Trace, trace_of_row
from monitor.web.answers import as_json
from monitor.web.holding import Inspect


def history_route(
    designs: Mapping[str, Design], inspect: Inspect, owner_of: Callable[[str], str | None]
) -> Route:
    def history(request: Request) -> Response:
        query = request.query_params
        family = _chosen("family", query.get("family"), list(designs))
        names = [each.name for each in designs[family].hypotheses]
        hypothesis = _chosen("hypothesis", query.get("hypothesis"), names)
        stream, instance = (to_label(query.get(key)) or None for key in ("stream", "instance"))
        reach = ranges.parse(query.get("range") or ranges.ALL)
        with inspect(family) as held:
            row = held.machine.catalog.row_named(hypothesis, stream, instance) if held else NONE
            trace = trace_of_row(held.machine, held.journal.history, row) if held else None
        if held is None:
            if owner := owner_of(family):
                return RedirectResponse(f"{owner}/api/v1/history?{request.url.query}")
            raise HTTPException(503, f'family "{family}" is being restored. Try again shortly.')
        if row == NONE:
            raise HTTPException(
                404,
                f'"{hypothesis}" has no such stream. Give "stream" where it has "by", and '
                '"instance" where its family has "each".',
            )
        return as_json({"points": _points(ranges.latest(trace, reach)) if trace else []})

    return Route("/api/v1/history", history)


def _chosen(what: str, given: str | None, choices: list[str]) -> str:
    if given is None and len(choices) > 1:
        raise HTTPException(400, f'there are several, so give "{what}".')
    if given is not None and given not in choices:
        raise HTTPException(404, unknown(what, given, choices))
    return choices[0] if given is None else given


def _points(trace: Trace) -> list[dict[str, Any]]:
    columns = {"value": trace.values, "expected": trace.expected}
    columns |= {"low": trace.low, "high": trace.high}
    listed = {
        name: [each if math.isfinite(each) else None for each in column.tolist()]
        for name, column in columns.items()
    }
    return [
        {"time": to_datetime(time), "n": int(n), **{name: of[at] for name, of in listed.items()}}
        for at, (time, n) in enumerate(zip(trace.time.tolist(), trace.n.tolist(), strict=True))
    ]
