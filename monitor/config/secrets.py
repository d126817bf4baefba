"""Values that are kept out of the configuration file, and out of every message."""

import os
from dataclasses import dataclass
from pathlib import Path

from monitor.errors import ConfigError


@dataclass(frozen=True, kw_only=True)
class Secret:
    """Where to find one. It is read afresh each time, so a file can be rotated."""

    env: str | None = None
    file: str | None = None

    def reveal(self) -> str:
        try:
            value = Path(self.file).read_text() if self.file else os.environ.get(self.env or "", "")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not text"
            raise ConfigError(f'the secret file "{self.file}" cannot be read: {cause}.') from None
        if not value.strip():
            place = f'file "{self.file}"' if self.file else f"environment variable {self.env}"
            raise ConfigError(f"the {place} holds no secret. Set it.")
        return value.strip("\r\n")


def secret(key: str, given: object) -> Secret:
    """Whatever was given instead may be the secret itself, so it is never repeated."""
    if isinstance(given, Secret):
        return given
    if isinstance(given, dict) and len(given) == 1:
        ((source, name),) = given.items()
        if source in ("env", "file") and isinstance(name, str) and name:
            return Secret(**{source: name})
    raise ConfigError(
        f'{key} is a secret. Write {{ env = "NAME" }} or {{ file = "PATH" }} instead.'
    )
