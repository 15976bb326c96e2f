"""Takes all that one bridge has retained off the broker."""

from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager

import anyio

from bridge.model import UserError
from bridge.outputs.common.broker.client import BrokerTerms
from bridge.outputs.common.broker.connecting import temporary_connection
from bridge.outputs.common.broker.connection import (
    WINDOW,
    BrokerConnection,
    ConnectionLost,
    Message,
)
from bridge.outputs.common.broker.settings import BrokerUrl
from bridge.outputs.mqtt.ownership.heartbeat import Heartbeat
from bridge.outputs.mqtt.ownership.owner import ANSWER_S
from bridge.outputs.mqtt.ownership.owner_query import OwnerQuery
from bridge.outputs.mqtt.retained.retained_scan import QUIET_S, RetainedScan
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.mqtt.topics import OFFLINE, Topics, clearing_order, leads_to_others

TIMEOUT_S = 300.0


class Purge:
    """Finds and clears the topics of one name on one broker."""

    def __init__(
        self,
        settings: MqttSettings,
        url: BrokerUrl,
        topics: Topics,
        remembered: Collection[str],
        own_id: str | None,
    ) -> None:
        """`remembered` are topics to ask for one by one. `own_id` is used if no other is taken."""
        self.topics = topics
        self.url = url
        self._remembered = remembered
        self._own_id = own_id
        self._settings = settings
        self._found: dict[str, bytes] = {}
        self._scan = self._new_scan()

    @property
    def overflowed(self) -> bool:
        """The last `find` has not brought everything."""
        return self._scan.overflowed

    async def running_owner(self) -> Heartbeat | None:
        """The answer of a bridge that is running under the name. Raises `UserError`."""
        query = OwnerQuery(self.topics)
        async with self._connected(query.receive) as connection:
            await query.read(connection)
            alive = query.status != OFFLINE and await query.call(connection, ANSWER_S)
        return query.heartbeat if alive else None

    async def find(self) -> dict[str, bytes]:
        """The bridge's retained messages, with any retained commands. Raises `UserError`."""
        self._found, self._scan = {}, self._new_scan()
        async with self._connected(self._receive) as connection:
            connection.subscribe(self.topics.status)
            connection.subscribe(self.topics.heartbeat)
            connection.subscribe(f"{self.topics.base}/+/+/+/set")
            await self._scan.finish(connection)
            # RabbitMQ sends no retained message for a wildcard.
            if unlisted := sorted(set(self._remembered) - self._found.keys()):
                for start in range(0, len(unlisted), WINDOW):
                    for topic in unlisted[start : start + WINDOW]:
                        connection.subscribe(topic)
                    await connection.subscribed()
                await anyio.sleep(QUIET_S)
        return self._found

    async def clear(self) -> list[str]:
        """Returns what it has cleared of the last `find`. A broker may ignore that, so look again.

        Raises `UserError`.
        """
        ordered = sorted(self._found, key=clearing_order)
        if self.overflowed:
            ordered = [topic for topic in ordered if not leads_to_others(topic)] or ordered
        async with self._connected(self._receive) as connection:
            for start in range(0, len(ordered), WINDOW):
                batch = ordered[start : start + WINDOW]
                acknowledgements = [
                    connection.publish_qos1(topic, b"", retain=True) for topic in batch
                ]
                await connection.drain()
                for acknowledgement in acknowledgements:
                    await acknowledgement
        return ordered

    def _new_scan(self) -> RetainedScan:
        return RetainedScan(
            self.topics,
            lambda connection: connection.publish_qos1(self.topics.probe, b""),
            [self._settings.home_assistant_prefix],
        )

    def _receive(self, message: Message) -> None:
        topic, payload, retained = message
        if retained and payload:
            self._scan.receive(message)
        # What a running bridge sends meanwhile is retained too, though it comes without the flag.
        if payload and (
            topic in (self.topics.status, self.topics.heartbeat)
            or self.topics.is_state(topic, payload)
            or self.topics.is_for_home_assistant(topic)
            or (retained and self.topics.is_command(topic))
        ):
            self._found[topic] = payload

    @asynccontextmanager
    async def _connected(
        self, receive: Callable[[Message], None]
    ) -> AsyncIterator[BrokerConnection]:
        hint = ""
        if self._settings.client_id and not self._own_id:
            hint = "; if it takes no client id but the bridge's, stop the bridge and add --force"
        try:
            async with temporary_connection(
                self._settings, BrokerTerms(self.url), receive, self._own_id
            ) as visited:
                hint = "; check its access rules, as a broker may hang up on a forbidden message"
                with anyio.move_on_after(TIMEOUT_S) as waiting:
                    yield visited[0]
                if waiting.cancelled_caught:
                    raise ConnectionLost(f"the broker has not finished after {TIMEOUT_S:g} s")
        except* ConnectionLost as errors:
            raise UserError(f"{self.url}: {errors.exceptions[0]}{hint}") from None
