"""`monitor retire`."""

from pathlib import Path

from monitor.cli.actions import act


def retire(
    path: Path, family: str, hypothesis: str, stream: str | None, instance: str | None
) -> None:
    act(path, family, "retire", hypothesis=hypothesis, stream=stream, instance=instance)
