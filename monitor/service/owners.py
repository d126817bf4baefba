"""Which instance runs which family, so that each can point to the others."""

from collections.abc import Iterable, Mapping

from monitor.log.base import Log, Output
from monitor.service.evidence import shard_of


def announcement(log: Log, shard: int, url: str) -> Output:
    return Output(log.topics.registry, f"owner/{shard}".encode(), url.encode())


def urls_of(log: Log, registry: Mapping[bytes, bytes], families: Iterable[str]) -> dict[str, str]:
    """The instance that last claimed each family."""
    found = {
        name: registry.get(f"owner/{shard_of(name, log.shards)}".encode()) for name in families
    }
    return {name: url.decode() for name, url in found.items() if url}
