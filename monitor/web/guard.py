"""Decides who may use the HTTP routes."""

import base64
import hmac
import ipaddress
import re
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from monitor.config.schema import Service

_ALWAYS_OPEN = ("/metrics", "/-/healthy", "/-/ready")
_ASKS_FOR_A_VERDICT = re.compile(r"/api/v1/families/.+/verdict")
_Refusal = tuple[int, str]


class Guard:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._protect_reads = app, service.protect_reads
        self._token = service.revealed_token()
        self._on_loopback = _is_loopback(service.address[0])
        self._public_host = urlsplit(service.url or "").netloc.lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else (403, "only HTTP is served.")
        if refusal is None:
            return await self._app(scope, receive, send)
        status, cause = refusal
        challenge = {"WWW-Authenticate": 'Basic realm="monitor"'} if status == 401 else None
        return await JSONResponse({"error": cause}, status, challenge)(scope, receive, send)

    def _refusal(self, scope: Scope) -> _Refusal | None:
        headers, writes = Headers(scope=scope), scope["method"] not in ("GET", "HEAD")
        writes &= not _ASKS_FOR_A_VERDICT.fullmatch(scope["path"])
        if scope["path"] in _ALWAYS_OPEN and not writes:
            return None
        host = headers.get("host", "").lower()
        # A page elsewhere can point its own name at 127.0.0.1, and would then count as same-origin.
        if self._on_loopback and host != self._public_host and not _is_loopback(_name_in(host)):
            return 403, 'this name is not served. Use localhost, or set "url" under [service].'
        if writes and self._is_cross_origin(headers, host):
            return 403, "a page on another origin may not write."
        if self._token is None:
            unsafe = writes and not self._on_loopback
            return (
                (403, "writing needs a token here. Set MONITOR_TOKEN for the daemon.")
                if unsafe
                else None
            )
        if (writes or self._protect_reads) and not hmac.compare_digest(
            _credentials(headers)[1], self._token.encode()
        ):
            return 401, "send the token as `Authorization: Bearer ...`, or as the password."
        return None

    def _is_cross_origin(self, headers: Headers, host: str) -> bool:
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return True
        origin = headers.get("origin")
        return origin is not None and origin.lower().partition("://")[2] not in {
            host,
            self._public_host,
        } - {""}


def user_of(headers: Headers) -> str | None:
    """The name that was typed beside the token. Nothing checks it."""
    return _credentials(headers)[0][:100].decode(errors="replace") or None


def _credentials(headers: Headers) -> tuple[bytes, bytes]:
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).partition(b":")[::2]
    return b"", credentials.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


def _name_in(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


def _is_loopback(name: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(name).is_loopback
    return name == "localhost"
