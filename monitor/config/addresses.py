"""A URL in the configuration: written out, or kept in a secret if it holds one."""

import re
from urllib.parse import urlsplit

from monitor.config.secrets import Secret
from monitor.endpoints import Endpoint
from monitor.errors import ConfigError, located


def check_stated(key: str, given: str | Secret) -> None:
    """It reads no secret, so that `replay` needs none."""
    if isinstance(given, Secret):
        if bool(given.env) == bool(given.file):
            raise ConfigError(f'{key} must be {{ env = "NAME" }} or {{ file = "PATH" }}.')
    elif "@" in urlsplit(endpoint(key, given).url).netloc:
        raise ConfigError(
            f'{key} has a password in it. Move the URL to {{ env = "NAME" }} or '
            '{ file = "PATH" }.'
        )


def endpoint(key: str, given: str | Secret, token: Secret | None = None) -> Endpoint:
    with located(key):
        url = given if isinstance(given, str) else given.reveal().strip()
        bearer = token.reveal().strip() if token else None
    if not _is_url(url):
        raise ConfigError(f'{key} must be a URL such as "http://localhost:9093".')
    if bearer is not None and not re.fullmatch(r"[!-~]+", bearer):
        raise ConfigError(f"{key}_token must be one word of ASCII characters.")
    return Endpoint(url, bearer)


def _is_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        host = (parts.hostname or "").encode("idna")
        plain = text.isprintable() and " " not in text
        return bool(plain and host and parts.scheme in ("http", "https") and parts.port != 0)
    except ValueError:
        return False
