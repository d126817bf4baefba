"""`monitor retire` and `monitor new-round`."""

from pathlib import Path


def act(path: Path, family: str, action: str, **target: str | None) -> None:
    raise NotImplementedError
