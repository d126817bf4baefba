"""`monitor topics`."""

from pathlib import Path

from monitor.config.load import load
from monitor.errors import ConfigError
from monitor.log.kafka.layouts import commands
from monitor.service.connect import own_topics


def topics(path: Path) -> None:
    config = load(path)
    if (kafka := config.kafka) is None:
        raise ConfigError(f"{path}: there is no [kafka] table, and the embedded log needs nothing.")
    own, shards = own_topics(config), kafka.evidence_partitions
    print(*commands(own, shards, kafka.servers[0], kafka.replication_factor), sep="\n")
