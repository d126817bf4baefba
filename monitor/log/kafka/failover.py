"""kafka-python's networking, changed so that no client waits on a broker that the cluster has lost.

Two rules do it. A question that any broker can answer goes to another as well if the first is slow.
And once the cluster stops listing a broker, our connections to it are closed, so one that is frozen
or cut off fails as a dead one does, and the client's own retries find its successor.

Like `internals`, this reaches into private parts. `tests/log/test_failover.py` shows each hazard.
"""

import copy
import random
import time
from collections.abc import Sequence
from typing import Any

from kafka import TopicPartition, errors
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.metadata import FindCoordinatorRequest, MetadataRequest
from kafka.protocol.producer import ProduceRequest

_HEAD_START_SECONDS = 0.5
_PAUSE_SECONDS = 0.1
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_COORDINATOR = "coordinator-"
"""A coordinator has a connection of its own, named by this and the broker's id."""

_NO_ANSWER = (
    errors.Cancelled,
    errors.KafkaTimeoutError,
    errors.NodeNotReadyError,
    errors.RequestTimedOutError,
)


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    def __init__(self, net: Any, **settings: Any) -> None:
        super().__init__(net, **settings)
        self._last_informant: object = None
        self._usual_informant: object = None
        self._refusal: Exception | None = None
        # The original drops this setting, and a deleted topic would return with Kafka's defaults.
        self.cluster.config["allow_auto_create_topics"] = False
        self.cluster.add_listener(self._drop_departed)

    def send(self, request: Any, node_id: Any = None, request_timeout_ms: Any = None) -> Any:
        if isinstance(request, MetadataRequest) and node_id is None:
            return self._ask_as_before(request)
        if isinstance(request, MetadataRequest | FindCoordinatorRequest):
            return self.ask_any(request)
        return self.send_to(node_id, request, request_timeout_ms)

    def send_to(self, node_id: Any, request: Any, timeout_ms: float | None = None) -> Any:
        try:
            return super().send(request, node_id, timeout_ms)
        except errors.UnknownBrokerIdError:  # It was fenced, or there is no leader just now.
            self.cluster.request_update()
            return Future().failure(errors.KafkaConnectionError(f"broker {node_id} is gone"))

    def _ask_as_before(self, request: Any) -> Any:
        """An admin's questions keep to one broker, lest a topic just seen be unknown again."""

        def remember(_: object) -> None:
            self._usual_informant = self._last_informant

        return self.ask_any(request, first=self._usual_informant).add_callback(remember)

    def ask_any(self, request: Any, first: object = None, but: object = None) -> Any:
        """The first answer. Each broker gets a head start on the next."""
        waiting = [node for node in self._informants() if node != but] or [but]
        waiting.sort(key=lambda node: node != first)
        answer, unanswered = Future(), set(waiting)

        def ask_next() -> None:
            if waiting and not (answer.is_done or self.closed):
                node = waiting.pop(0)
                timer = self._net.call_later(_HEAD_START_SECONDS, ask_next)
                own = copy.copy(request)  # A connection writes its broker's version into it.
                self.send_to(node, own).add_both(settle, node, timer)

        def settle(node: object, timer: Any, outcome: object) -> None:
            self._net.cancel(timer)
            unanswered.remove(node)
            if answer.is_done:
                return
            if not isinstance(outcome, Exception):
                self._last_informant = node
                answer.success(outcome)
                return
            if not isinstance(outcome, _NO_ANSWER):
                self._refusal = outcome
            if unanswered and not self.closed:
                ask_next()
            else:
                answer.failure(outcome)

        self._net.call_soon_threadsafe(ask_next)
        return answer

    def _informants(self) -> Sequence[Any]:
        """Another than last time, since one that is cut off repeats old news for ever."""

        def rank(node: object) -> tuple[bool, bool, bool, float]:
            link = self._conns.get(node)
            busy = link is not None and bool(link.initializing or link.in_flight_requests)
            return node == self._last_informant, busy, link is None, random.random()

        brokers = self.cluster.brokers() or self.cluster.bootstrap_brokers()
        return sorted((broker.node_id for broker in brokers), key=rank)

    def get_connection(self, node_id: Any, **options: Any) -> Any:
        if self.cluster.is_bootstrap(node_id):
            options["refresh_metadata_on_err"] = False  # That would begin a second bootstrap.
        return super().get_connection(node_id, **options)

    async def _do_bootstrap(self, deadline: float | None) -> bool:
        """The cause of a timeout is the latest refusal, such as that of a login."""
        while not self.closed and (deadline is None or time.monotonic() < deadline):
            left_ms = None if deadline is None else (deadline - time.monotonic()) * 1000
            try:
                answer = await self.wait_for(self.ask_any(self.cluster.metadata_request()), left_ms)
            except errors.IncompatibleBrokerVersion:
                raise
            except Exception:
                answer = None
            if answer is not None and answer.brokers:
                self._bootstrapped_by(answer)
                return True
            await self._bootstrap_wakeup(2 * _PAUSE_SECONDS)
        servers = self.config["bootstrap_servers"]
        raise errors.KafkaTimeoutError(f"Unable to bootstrap from {servers}") from self._refusal

    def _bootstrapped_by(self, metadata: Any) -> None:
        server = self.cluster.broker_metadata(self._last_informant)
        self.cluster.update_metadata(metadata)
        for broker in self.cluster.brokers():
            if (broker.host, broker.port) == (server.host, server.port):
                self._last_informant = broker.node_id
        self.cluster.start_refresh_loop()

    def _drop_departed(self, cluster: Any) -> None:
        """Bootstrap connections go too, having done their job."""
        for node, link in list(self._conns.items()):
            if cluster.is_bootstrap(node):
                link.close()
            elif self._has_departed(node):
                link.close(errors.KafkaConnectionError(f"broker {node} has left the cluster"))

    def _has_departed(self, node: object) -> bool:
        listed = {str(broker.node_id) for broker in self.cluster.brokers()}
        return str(node).removeprefix(_COORDINATOR) not in listed

    def connection_delay(self, node_id: Any) -> float:
        """A delay is what makes a consumer look for its coordinator again."""
        if str(node_id).startswith(_COORDINATOR) and self._has_departed(node_id):
            return _PAUSE_SECONDS
        return float(super().connection_delay(node_id))


class Client(KafkaNetClient):  # type: ignore[misc]
    """For the setting `kafka_client`."""

    def __init__(self, **settings: Any) -> None:
        net = NetworkSelector(**settings)
        super().__init__(net, _Connections(net, **settings))


class ProducerClient(Client):
    has_strays = False
    """Whether a request to a coordinator got no answer, and so may yet arrive."""

    def await_ready(self, node_id: Any, timeout_ms: float = 0) -> bool:
        """The original raises if the broker is gone, and the sender then loses its request.

        There is no need to wait: a connection holds a request until it is ready, or fails it.
        """
        return True

    def send(self, node_id: Any, request: Any, **options: Any) -> Any:
        """A transaction survives only a KafkaConnectionError, so all silence is given as that."""
        sent = super().send(node_id, request, **options)
        if isinstance(request, ProduceRequest):
            return sent
        outcome = Future()

        def fail(error: Exception) -> None:
            self.has_strays |= not isinstance(request, FindCoordinatorRequest)
            silent = isinstance(error, _NO_ANSWER)
            outcome.failure(errors.KafkaConnectionError(str(error)) if silent else error)

        sent.add_callback(outcome.success).add_errback(fail)
        return outcome

    def connection_delay(self, node_id: Any) -> float:
        """The sender takes these seconds for milliseconds, and spins while a broker is away."""
        return max(float(super().connection_delay(node_id)), _PAUSE_SECONDS) * 1000


def outdate_stray_requests(producer: Any, seconds: float) -> None:
    """Take a new epoch, lest a late request join the next transaction, or commit half of it."""
    client, transactions = producer._sender._client, producer._transaction_manager
    if client.has_strays:
        client.has_strays = False
        transactions.bump_producer_id_and_epoch()
        producer._sender.wakeup()
        deadline = time.monotonic() + seconds
        while transactions.is_bumping_epoch() and time.monotonic() < deadline:
            time.sleep(0.01)


def confirmed_offsets(
    admin: Any, topic: str, partitions: Sequence[int] | None, which: Any, settled: bool
) -> dict[int, int]:
    """By partition, each from a broker that another then confirms as its leader.

    One that is cut off from the rest goes on answering as leader, from a log that ends too soon.
    """
    connections, isolation = admin._manager, _READ_COMMITTED if settled else _READ_UNCOMMITTED

    async def leaders(but: int | None = None) -> dict[int, int]:
        named = [MetadataRequest.MetadataRequestTopic(name=topic)]
        request = MetadataRequest(topics=named, allow_auto_topic_creation=False)
        (described,) = (await connections.ask_any(request, but=but)).topics
        if described.error_code:
            raise errors.for_code(described.error_code)(topic)
        return {each.partition_index: each.leader_id for each in described.partitions}

    async def from_leader(leader: int, own: list[int]) -> dict[int, int]:
        wanted = {TopicPartition(topic, partition): which for partition in own}
        request = admin._list_partition_offsets_request(wanted, isolation)
        answer = await connections.send_to(leader, request)
        found = admin._list_partition_offsets_process_response(answer)
        confirmed = await leaders(but=leader)
        if any(confirmed.get(partition) != leader for partition in own):
            raise errors.NotLeaderForPartitionError(f'broker {leader}, of "{topic}"')
        return {place.partition: result.offset for place, result in found.items()}

    async def ask() -> dict[int, int]:
        led = await leaders()
        wanted = list(led if partitions is None else partitions)
        if missing := set(wanted) - led.keys():
            raise errors.UnknownTopicOrPartitionError(f"{topic}, partition {min(missing)}")
        answers = [
            connections.call_soon(from_leader, leader, [at for at in wanted if led[at] == leader])
            for leader in {led[partition] for partition in wanted}
        ]
        offsets: dict[int, int] = {}
        for answer in answers:
            offsets |= await answer
        return offsets

    return dict(connections.run(ask))
