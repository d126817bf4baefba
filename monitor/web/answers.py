"""What the JSON routes share in reading a request and in answering it."""

from typing import Any, TypeVar

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from monitor.errors import InputError
from monitor.web.actions import ActionResult
from monitor.web.intake import read_body

_LARGEST_ACTION = 16_384
_DEFAULT_LIMIT, LARGEST_LIMIT = 1_000, 10_000

_Body = TypeVar("_Body")


def as_json(content: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")


def whole_number(request: Request, name: str, default: int) -> int:
    text = request.query_params.get(name) or str(default)
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise HTTPException(400, f'"{name}" must be a whole number, not {text[:40]!r}.')
    return int(text)


def limit_of(request: Request) -> int:
    return max(1, min(LARGEST_LIMIT, whole_number(request, "limit", _DEFAULT_LIMIT)))


async def action_body(request: Request, kind: type[_Body], may_be_bare: bool = False) -> _Body:
    """A bare request has no body and no type. No form can send one."""
    media_type = request.headers.get("content-type", "")
    body = await read_body(request, _LARGEST_ACTION)
    if not media_type.startswith("application/json") and (media_type or body or not may_be_bare):
        raise HTTPException(415, 'set Content-Type to "application/json".')
    try:
        return msgspec.json.decode(body or b"{}", type=kind)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the body is not a {kind.__name__.lower()}: {error}.") from None


def action_answer(result: ActionResult) -> Response:
    return as_json(result, {"done": 200, "pending": 202, "refused": 409}[result.status])
