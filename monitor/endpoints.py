"""The address of another service. It may hold a secret, so only its host is ever shown."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

if TYPE_CHECKING:
    import ssl

    import httpx

_TIMEOUT_SECONDS = 5.0
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


@dataclass(frozen=True)
class Endpoint:
    url: str = field(repr=False)
    token: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"

    @property
    def headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.token}"} if self.token else {}

    def client(self, tls: "ssl.SSLContext | None" = None) -> "httpx.Client":
        import httpx

        return httpx.Client(
            headers=self.headers,
            verify=tls or True,
            timeout=_TIMEOUT_SECONDS,
            # A proxy could not reach this machine's own ports.
            trust_env=not _LOOPBACK.fullmatch(urlsplit(self.url).hostname or ""),
        )
