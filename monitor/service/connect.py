"""Opens the log that a configuration names."""

from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.config.schema import Config, Kafka
from monitor.config.secrets import secret
from monitor.errors import ConfigError, located
from monitor.log.base import Log, Topics
from monitor.log.embedded import FILE_NAME, EmbeddedLog

if TYPE_CHECKING:
    from monitor.log.kafka.clients import Cluster

_SECRET_KEYS = ("sasl_plain_password", "ssl_password")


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


def is_log_at_hand(config: Config) -> bool:
    """The embedded log can be read while the daemon is down, but only from its own directory."""
    return bool(config.kafka) or (Path(config.service.state_dir) / FILE_NAME).exists()


def open_log(config: Config, read_only: bool = False) -> Log:
    topics = own_topics(config)
    if (kafka := config.kafka) is None:
        return EmbeddedLog(Path(config.service.state_dir), read_only)
    from monitor.log.kafka.log import KafkaLog  # An embedded daemon never loads kafka-python.

    return KafkaLog(cluster_of(config, kafka), topics)


def cluster_of(config: Config, kafka: Kafka) -> "Cluster":
    from monitor.log.kafka import security
    from monitor.log.kafka.clients import Cluster

    with located(f"{config.path}: [kafka.client]"):
        settings = {
            key: secret(key, value).reveal()
            if key in _SECRET_KEYS or isinstance(value, dict)
            else value
            for key, value in kafka.client.items()
        }
        settings.pop("sasl_oauth_token_provider", None)
        if oauth := kafka.oauth:
            key = "client_secret" if oauth.token is None else "token"
            read = secret(key, getattr(oauth, key)).reveal
            read()
            if oauth.token is not None:
                settings["sasl_oauth_token_provider"] = security.GivenToken(read)
            elif oauth.token_url and oauth.client_id:
                provider = security.FetchedToken(
                    oauth.token_url, oauth.client_id, read, oauth.scope
                )
                settings["sasl_oauth_token_provider"] = provider
            else:
                raise ConfigError('[kafka.oauth] needs "token", or "token_url" and "client_id".')
        return Cluster(
            servers=kafka.servers,
            group=kafka.group,
            start=kafka.start,
            replication_factor=kafka.replication_factor,
            session_timeout=kafka.session_timeout,
            shards=kafka.evidence_partitions,
            client=security.checked_settings(settings),
        )
