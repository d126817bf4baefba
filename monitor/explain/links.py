"""Addresses within the page. They are all queries, so they work under any proxy's prefix."""

from urllib.parse import urlencode


def link(**parameters: str | int | None) -> str:
    given = {name: value for name, value in parameters.items() if value not in (None, "")}
    return f"?{urlencode(given)}"


def decision_link(identity: str, offset: int) -> str:
    """The offset finds a decision that is too old to be held in memory."""
    return link(decision=identity, at=offset)
