"""GET /: the query says which view to draw. A family is held still only while it is read."""

from collections.abc import Callable

from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from monitor.errors import InputError
from monitor.log.base import LogUnavailableError
from monitor.telemetry.view import BusyError
from monitor.web.page.html import content_policy, render
from monitor.web.page.views import alarm, family, lists, overview
from monitor.web.page.views.base import MissingError, Page, Query
from monitor.web.sources import Sources

_STATUSES = {MissingError: 404, InputError: 400, LogUnavailableError: 503, BusyError: 503}


class Site:
    def __init__(self, sources: Sources, troubles: Callable[[], list[str]]) -> None:
        self._sources, self._troubles = sources, troubles

    def respond(self, request: Request) -> Response:
        status, sources = 200, self._sources
        query = {key: value for key, value in request.query_params.items() if value}
        sources.refusals.wake()
        sources.decisions.get()
        try:
            template, values = _view_for(query)(sources, query)
        except tuple(_STATUSES) as error:
            status = next(code for kind, code in _STATUSES.items() if isinstance(error, kind))
            template, values = "missing", {"cause": str(error)}
        html = render(
            template,
            **values,
            query=query,
            url=sources.url,
            on_kafka=sources.config.kafka is not None,
            config_name=sources.config.path.name,
            trouble=sources.decisions.trouble or sources.refusals.trouble,
            is_reading=not sources.decisions.has_answered,
            troubles=self._troubles(),
            accounts=sources.accounts,
        )
        headers = {"Content-Security-Policy": content_policy(), "Cache-Control": "no-store"}
        return HTMLResponse(html, status, headers)


def _view_for(query: Query) -> Callable[[Sources, Query], Page]:
    if "decision" in query:
        return alarm.of_a_decision
    if listed := {"decisions": lists.decisions, "alarms": lists.alarms}.get(query.get("view", "")):
        return listed
    if "family" not in query:
        return overview.now
    return alarm.of_a_stream if "hypothesis" in query else family.streams_of
