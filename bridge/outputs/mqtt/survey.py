"""Asks the broker what it has retained of one bridge, perhaps from an earlier site file."""

import asyncio
from collections.abc import Callable, Iterable

import anyio

from bridge.outputs.mqtt.connection import Connection, Message
from bridge.outputs.mqtt.topics import Topics

QUIET_S = 1.0

Probe = Callable[[Connection], asyncio.Future[str | None]]
"""Publishes something harmless at QoS 1."""


class Survey:
    """MQTT does not mark the end of the retained messages that a subscription brings.

    Mosquitto sends them all before it acknowledges a later message, which is the `probe`. Other
    brokers take their time, so the subscriptions stay until nothing has come for `QUIET_S`.
    """

    def __init__(self, topics: Topics, probe: Probe, prefixes: Iterable[str]) -> None:
        """Configs are sought under `prefixes`, and under the one that the bridge has noted."""
        self._topics = topics
        self._probe = probe
        self._prefixes = list(prefixes)
        self._subscribed: list[str] = []
        self._probed: asyncio.Future[str | None] | None = None
        self._heard = 0

    def receive(self, message: Message) -> None:
        """Takes each retained message. What to do about it is left to the caller."""
        self._heard += 1
        if prefix := self._topics.noted_prefix(message.topic, message.payload):
            self._prefixes.append(prefix)

    async def ask(self, connection: Connection) -> None:
        """If this is cancelled, `finish` does the rest."""
        while True:
            # One flood at a time: Mosquitto drops what finds 1,000 messages waiting for a client.
            if self._probed:
                await asyncio.wait([self._probed])
            if not (filters := self._missing()):
                return
            for each in filters:
                connection.subscribe(each)
            self._subscribed += filters
            self._probed = self._probe(connection)
            connection.flush()

    async def finish(self, connection: Connection) -> None:
        heard = None
        while heard != self._heard:
            await self.ask(connection)
            heard = self._heard
            await anyio.sleep(QUIET_S)
        for each in self._subscribed:
            connection.unsubscribe(each)

    def _missing(self) -> list[str]:
        if not self._subscribed:
            return list(self._topics.filters)
        filters = map(self._topics.config_filter, self._prefixes)
        return [each for each in filters if each not in self._subscribed][:1]
