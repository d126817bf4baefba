"""Which instance runs which family, so that each can point to the others."""

from collections.abc import Iterable, Mapping

from monitor.log.base import Log, Output
from monitor.service.placement import placed_in


def announcement(log: Log, shard: int, url: str) -> Output:
    return Output(log.topics.registry, f"owner/{shard}".encode(), url.encode())


def urls_of(registry: Mapping[bytes, bytes], families: Iterable[str]) -> dict[str, str]:
    """The instance that last claimed each family."""
    placed = placed_in(registry)
    found = {name: registry.get(f"owner/{placed.get(name, 0)}".encode()) for name in families}
    return {name: url.decode() for name, url in found.items() if url}
