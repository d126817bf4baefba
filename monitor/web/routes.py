"""The HTTP routes."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import msgspec
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import BaseRoute, Route

from monitor.config.schema import Config
from monitor.errors import ConfigError, InputError, MonitorError, unknown
from monitor.explain.verdict import EXIT_STATUS, Verdict
from monitor.family.observations import to_label
from monitor.log.base import BackloggedError, Log, Message
from monitor.telemetry.metrics import Metrics
from monitor.telemetry.view import FamilyView, View
from monitor.web.actions import Act, Pause, Target
from monitor.web.answers import (
    LARGEST_LIMIT,
    action_answer,
    action_body,
    as_json,
    limit_of,
    whole_number,
)
from monitor.web.intake import Intake, request_key


def build_app(
    config: Config,
    log: Log,
    metrics: Metrics,
    view: View,
    ready: Callable[[], bool],
    act: Act,
    more: Sequence[BaseRoute],
) -> Starlette:
    def exposition(request: Request) -> Response:
        return Response(metrics.exposition(), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    def healthy(request: Request) -> Response:
        if metrics.health.stranded:
            return PlainTextResponse("Not healthy: its configuration can no longer run.\n", 503)
        return PlainTextResponse("Healthy.\n")

    def readiness(request: Request) -> Response:
        if ready():
            return PlainTextResponse("Ready.\n")
        # This route is open to all, so the causes, which name servers, stay on the page.
        return PlainTextResponse("Not ready: connecting, restoring, standing by or stuck.\n", 503)

    def decisions(request: Request) -> Response:
        messages, cursor = _page(request, log, log.topics.decisions)
        wanted = {
            key: to_label(request.query_params.get(key)) for key in _Subject.__struct_fields__
        }
        if wanted := {key: label for key, label in wanted.items() if label}:
            # An empty page means the end, so pages with no match are passed over.
            while not (kept := [m for m in messages if _is_about(m, wanted)]) and messages:
                messages, cursor = log.read(log.topics.decisions, cursor, LARGEST_LIMIT)
            if len(kept) > (limit := limit_of(request)):
                kept, cursor = kept[:limit], kept[limit].offset
            messages = kept
        return as_json(
            {"decisions": [msgspec.Raw(m.value or b"null") for m in messages], "next": cursor}
        )

    def dead_letters(request: Request) -> Response:
        messages, cursor = _page(request, log, log.topics.dead_letters)
        return as_json({"dead_letters": [_letter(message) for message in messages], "next": cursor})

    def families(request: Request) -> Response:
        return as_json({"families": [_family(each) for each in view(limit_of(request))]})

    async def action(request: Request) -> Response:
        family, kind = request.path_params["family"], request.url.path.rpartition("/")[2]
        _check_known(config, family)
        target = await (
            action_body(request, Pause) if kind == "maintenance" else action_body(request, Target)
        )
        key = request_key(request)
        return action_answer(await run_in_threadpool(act, family, kind, target, key))

    routes = [
        Route("/metrics", exposition),
        Route("/-/healthy", healthy),
        Route("/-/ready", readiness),
        Route("/api/v1/topics/{topic}", Intake(config, log).post, methods=["POST"]),
        Route("/api/v1/decisions", decisions),
        Route("/api/v1/dead-letters", dead_letters),
        Route("/api/v1/families", families),
        Route("/api/v1/families/{family:path}/retire", action, methods=["POST"]),
        Route("/api/v1/families/{family:path}/new-round", action, methods=["POST"]),
        Route("/api/v1/families/{family:path}/maintenance", action, methods=["POST"]),
    ]
    handled = (HTTPException, MonitorError, ClientDisconnect)
    return Starlette(routes=[*more, *routes], exception_handlers=dict.fromkeys(handled, _error))


def verdict_route(config: Config, verdict_of: Callable[[str, str | None], Verdict]) -> Route:
    """`expect` and POST are for callers such as Flagger, which see only the status."""

    def verdict(request: Request) -> Response:
        _check_known(config, family := request.path_params["family"])
        if (expected := request.query_params.get("expect")) not in (None, *EXIT_STATUS):
            raise HTTPException(400, unknown("verdict", expected or "", EXIT_STATUS))
        found = verdict_of(family, request.query_params.get("instance"))
        if expected is None and request.method == "POST":
            expected = "pass"
        return as_json(found, 200 if expected in (None, found.verdict) else 412)

    return Route("/api/v1/families/{family:path}/verdict", verdict, methods=["GET", "POST"])


def _check_known(config: Config, family: str) -> None:
    if family not in (names := [each.design.name for each in config.families]):
        raise HTTPException(404, unknown("family", family, names))


class _Subject(msgspec.Struct):
    family: str | None = None
    instance: str | None = None


def _is_about(message: Message, wanted: Mapping[str, str | None]) -> bool:
    try:
        subject = msgspec.json.decode(message.value or b"", type=_Subject)
    except msgspec.DecodeError:
        return False
    return all(getattr(subject, key) == label for key, label in wanted.items())


def _family(view: FamilyView) -> dict[str, Any]:
    seen = view.last_observation
    return msgspec.structs.asdict(view.status) | {
        "last_observation": seen and datetime.fromtimestamp(seen, UTC),
        "silent": view.silent,
        "stalled": view.stalled,
        "broken_assumptions": [
            {"hypothesis": hypothesis, "assumption": assumption, "streams": count}
            for (hypothesis, assumption), count in view.broken.items()
        ],
    }


def _error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        response = as_json({"error": error.detail}, error.status_code)
        response.headers.update(error.headers or {})
        return response
    if isinstance(error, BackloggedError):
        return _error(request, HTTPException(429, str(error), {"Retry-After": "1"}))
    theirs = isinstance(error, InputError | ConfigError | ClientDisconnect)
    text = str(error).encode(errors="backslashreplace").decode()
    return as_json({"error": text}, 400 if theirs else 503)


def _page(request: Request, log: Log, topic: str) -> tuple[list[Message], int]:
    return log.read(topic, whole_number(request, "after", 0), limit_of(request))


def _letter(message: Message) -> dict[str, Any]:
    def text(data: bytes | None) -> str | None:
        return None if data is None else data.decode(errors="backslashreplace")

    headers = {name: text(value) for name, value in message.headers}
    return {"key": text(message.key), "value": text(message.value), "headers": headers}
