"""Makes kafka-python clients with safe settings, and gives their failures one error type."""

import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from monitor.log.base import LogUnavailableError
from monitor.log.kafka.failover import Client, ProducerClient
from monitor.log.kafka.internals import read_whole_batches, stop_threads

REQUEST_SECONDS = 10.0
TRANSACTION_SECONDS = 30.0
COMMIT_SECONDS = 40.0
"""Kafka itself can spend 30 s on a frozen broker before it ends the previous transaction."""
FAILOVER_SECONDS = 20.0
"""How long to wait for the successor of a lost broker. By default Kafka takes about 10 s."""
LARGEST_REQUEST = 17 * 2**20

_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class Cluster:
    servers: Sequence[str]
    group: str
    start: str = "earliest"
    replication_factor: int | None = None
    session_timeout: float = 10.0
    shards: int = 8
    client: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """Further kafka-python settings. Each goes to the kinds of client that know it."""

    def group_of(self, stage: str) -> str:
        return self.group if stage == "route" else f"{self.group}.{stage}"

    def admin(self) -> Any:
        return self._make(KafkaAdminClient)

    def consumer(self, **settings: Any) -> Any:
        consumer = self._make(
            KafkaConsumer,
            {"fetch_max_wait_ms": 1_000},
            enable_auto_commit=False,
            isolation_level="read_committed",
            auto_offset_reset="none",  # A lost offset is an event to report, never a silent jump.
            allow_auto_create_topics=False,
            metrics_enabled=False,
            **settings,
        )
        read_whole_batches(consumer)
        return consumer

    def producer(self, transactional_id: str) -> Any:
        """Starting it aborts whatever an earlier holder of the id left open, and fences it."""
        producer = self._make(
            KafkaProducer,
            {
                "compression_type": "lz4",
                "batch_size": 256 * 1024,
                "linger_ms": 20,  # A commit flushes at once, so this only fills batches.
                "retry_backoff_ms": 20,
                "max_request_size": LARGEST_REQUEST,
            },
            transactional_id=transactional_id,
            transaction_timeout_ms=int(TRANSACTION_SECONDS * 1000),
            max_block_ms=int(TRANSACTION_SECONDS * 1000),
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )
        try:
            within(TRANSACTION_SECONDS, producer.init_transactions)
        except BaseException:
            discard(producer)
            raise
        return producer

    def _make(self, kind: Any, tuning: Mapping[str, Any] | None = None, **fixed: Any) -> Any:
        defaults = {
            "client_id": "monitor",
            "request_timeout_ms": int(REQUEST_SECONDS * 1000),
            "bootstrap_timeout_ms": 4_000,
            "reconnect_backoff_max_ms": 1_000,
            "metadata_max_age_ms": 2_000,  # It is how we learn that a silent broker is gone.
            "kafka_client": ProducerClient if kind is KafkaProducer else Client,
        }
        chosen = {key: value for key, value in self.client.items() if key in kind.DEFAULT_CONFIG}
        settings = {**defaults, **(tuning or {}), **chosen, **fixed}
        client = kind.__new__(kind)  # In two steps, to keep hold of one that fails to start.
        try:
            client.__init__(bootstrap_servers=list(self.servers), **settings)
        except BaseException as error:
            stop_threads(client)
            self._explain(error.__cause__)
            raise
        return client

    def _explain(self, failure: object) -> None:
        if isinstance(failure, errors.SaslAuthenticationFailedError):
            cause = f"refused the login ({failure}). Check the user and the secret."
        elif "sasl_mechanism" in self.client and "socket disconnected" in str(failure):
            # The client drops the broker's reason if it reads it together with the close.
            cause = "refused the login, and hung up. Check the user, the secret and the listener."
        elif isinstance(failure, errors.UnsupportedSaslMechanismError):
            cause = f"refused the login ({failure}). Check sasl_mechanism."
        elif any(sign in str(failure) for sign in ("[SSL", "Handshake")):
            cause = f"failed the TLS handshake ({failure}). Check the listener and the ssl_ keys."
        else:
            return
        raise LogUnavailableError(f"Kafka at {', '.join(self.servers)} {cause}") from None

    @contextmanager
    def translated(self) -> Iterator[None]:
        servers = ", ".join(self.servers)
        try:
            yield
        except (errors.KafkaTimeoutError, errors.KafkaConnectionError, TimeoutError) as error:
            raise LogUnavailableError(
                f"Kafka at {servers} does not answer ({error}). "
                "Check that the broker is running, and check bootstrap_servers."
            ) from None
        except (errors.KafkaError, OSError) as error:
            raise LogUnavailableError(f"Kafka at {servers} reports: {error}") from None


def new_identity() -> str:
    return uuid.uuid4().hex


def in_background(call: Callable[[], _Result]) -> Future[_Result]:
    """On a thread that cannot keep the process alive, since the call may never return."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="kafka-call", daemon=True).start()
    return outcome


def within(seconds: float, call: Callable[[], _Result]) -> _Result:
    """Bound a call that kafka-python would wait on for ever. On a timeout, discard the client."""
    try:
        return in_background(call).result(seconds)
    except TimeoutError:
        raise TimeoutError(f"no answer within {seconds:g} s") from None


def discard(client: Any) -> None:
    """Close a client that may be broken, without waiting long."""
    try:
        if isinstance(client, KafkaProducer):
            client.close(timeout=1)
        elif isinstance(client, KafkaConsumer):
            within(3, lambda: client.close(autocommit=False, timeout_ms=2_000))
        elif client is not None:
            within(3, client.close)
    except Exception:
        stop_threads(client)
