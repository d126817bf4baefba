"""The address of another service. It may hold a secret, so only its host is ever shown."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from monitor.errors import ConfigError

if TYPE_CHECKING:
    import httpx

_TIMEOUT_SECONDS = 5.0
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


@dataclass(frozen=True, kw_only=True)
class Stored:
    """A value that is kept out of the configuration: in an environment variable, or in a file."""

    env: str | None = None
    file: str | None = None

    def read(self, key: str) -> str:
        """Only the daemon reads it, so that `replay` and `check` need no secrets."""
        if self.env is not None:
            if not (value := os.environ.get(self.env, "").strip()):
                raise ConfigError(f"{key} needs the environment variable {self.env}. Set it.")
            return value
        try:
            return Path(self.file or "").read_text("utf-8-sig", errors="replace").strip()
        except OSError as error:
            raise ConfigError(f"{key}: {self.file} cannot be read: {error.strerror}.") from None


def check_stated(key: str, given: str | Stored) -> None:
    if isinstance(given, Stored):
        if bool(given.env) == bool(given.file):
            raise ConfigError(f'{key} must be {{ env = "NAME" }} or {{ file = "PATH" }}.')
    elif "@" in urlsplit(Endpoint.of(key, given).url).netloc:
        raise ConfigError(
            f'{key} has a password in it. Move the URL to {{ env = "NAME" }} or '
            '{ file = "PATH" }.'
        )


@dataclass(frozen=True)
class Endpoint:
    url: str = field(repr=False)
    token: str | None = field(default=None, repr=False)

    @staticmethod
    def of(key: str, given: str | Stored, token: Stored | None = None) -> "Endpoint":
        url = given if isinstance(given, str) else given.read(key)
        if not _is_url(url):
            raise ConfigError(f'{key} must be a URL such as "http://localhost:9093".')
        bearer = token.read(f"{key}_token") if token else None
        if bearer is not None and not re.fullmatch(r"[!-~]+", bearer):
            raise ConfigError(f"{key}_token must be one word of ASCII characters.")
        return Endpoint(url, bearer)

    def __str__(self) -> str:
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"

    def client(self) -> "httpx.Client":
        import httpx

        return httpx.Client(
            headers={"Authorization": f"Bearer {self.token}"} if self.token else None,
            timeout=_TIMEOUT_SECONDS,
            # A proxy could not reach this machine's own ports.
            trust_env=not _LOOPBACK.fullmatch(urlsplit(self.url).hostname or ""),
        )


def _is_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        host = (parts.hostname or "").encode("idna")
        plain = text.isprintable() and " " not in text
        return bool(plain and host and parts.scheme in ("http", "https") and parts.port != 0)
    except ValueError:
        return False
