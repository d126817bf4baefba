"""What a user can state about a file when it does not speak for itself."""

from dataclasses import dataclass
from typing import Literal

from monitor.errors import ConfigError

Decimal = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first", "spreadsheet", "epoch"]


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    encoding: str | None = None
    decimal: Decimal | None = None
    dates: DateOrder | None = None
    sheet: str | None = None
    wide: bool = False

    def __post_init__(self) -> None:
        try:
            b"a".decode(self.encoding or "utf-8", errors="ignore")
        except LookupError:
            raise ConfigError(
                f'encoding "{self.encoding}" is unknown. Try "utf-8", "utf-16" or "cp1252".'
            ) from None
