"""Opens the log that a configuration names."""

from dataclasses import astuple
from pathlib import Path

from monitor.config.schema import Config
from monitor.errors import ConfigError
from monitor.log.base import Log, Topics
from monitor.log.embedded import EmbeddedLog


def own_topics(config: Config) -> Topics:
    kafka = config.kafka
    topics = (
        Topics.of(kafka.group, kafka.decisions_topic, kafka.dead_letter_topic)
        if kafka
        else Topics.of()
    )
    names = [*astuple(topics), *config.topics]
    for name in names:
        if names.count(name) > 1:
            raise ConfigError(
                f'{config.path}: topic "{name}" would have two jobs. The daemon\'s own topics must '
                "differ from each other and from the ones that it reads."
            )
    return topics


def open_log(config: Config, read_only: bool = False) -> Log:
    topics = own_topics(config)
    if (kafka := config.kafka) is None:
        return EmbeddedLog(Path(config.service.state_dir), read_only)
    from monitor.log.kafka.clients import Cluster
    from monitor.log.kafka.log import KafkaLog

    cluster = Cluster(
        servers=kafka.servers,
        group=kafka.group,
        start=kafka.start,
        replication_factor=kafka.replication_factor,
        session_timeout=kafka.session_timeout,
    )
    return KafkaLog(cluster, topics)
