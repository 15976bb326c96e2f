"""Asks the broker what it has retained of one bridge, perhaps from an earlier site file."""

import asyncio
from collections.abc import Callable, Iterable

import anyio

from bridge.outputs.common.broker.connection import BrokerConnection, Message
from bridge.outputs.mqtt.topics import Topics

QUIET_S = 1.0
MANY = 500
"""From this many topics on, ask device by device. Mosquitto drops whatever finds 1,000 packets
waiting for a client: retained messages, but also commands and acknowledgements."""
OVERFLOW = (
    "the broker has listed only some of its retained messages. For Mosquitto, raise "
    "max_queued_messages above the points of the largest device"
)

Acknowledgement = asyncio.Future[str | None]
Probe = Callable[[BrokerConnection], Acknowledgement]
"""Publishes something harmless at QoS 1."""


class RetainedScan:
    """Subscribes, step by step, to all that a bridge may have retained.

    MQTT does not mark the end of the retained messages that a subscription brings.
    Mosquitto sends them all before it acknowledges a later message, which is the `probe`. Other
    brokers may not, so the subscriptions stay until nothing has come for `QUIET_S`.
    """

    def __init__(
        self, topics: Topics, probe: Probe, prefixes: Iterable[str], expected: int = 0
    ) -> None:
        """Configs are sought under `prefixes`, and under the one that the bridge has noted."""
        self._topics = topics
        self._probe = probe
        self._prefixes = dict.fromkeys(prefixes)
        self._devices: dict[str, None] = {}
        self._subscribed: dict[str, None] = {}
        self._probes: list[Acknowledgement] = []
        self._many = expected >= MANY
        self.overflowed = False
        self._heard = self._states = 0

    def receive(self, message: Message) -> None:
        """Takes each retained message. What to do about it is left to the caller."""
        self._heard += 1
        if message.topic.startswith(self._topics.base):
            self._states += 1
        if prefix := self._topics.noted_prefix(message.topic, message.payload):
            self._prefixes[prefix] = None
        elif device := self._topics.device_of(message.topic):
            self._devices[device] = None

    async def ask(self, connection: BrokerConnection) -> None:
        """Subscribe to what is known so far. If this is cancelled, `finish` does the rest."""
        topics = self._topics
        states = topics.state_filter(key="status" if self._many else "+")
        await self._round(connection, topics.discovery_note, topics.link("+/+"), states)
        await self._round(connection, topics.live(None), topics.live("+/+"))
        if self._many or self._states >= MANY:
            await self._round(connection, topics.state_filter(key="status"))
            for device in list(self._devices):
                await self._round(connection, topics.state_filter(device))
        for prefix in list(self._prefixes):
            for owner in [None, *self._devices]:
                await self._round(connection, topics.config_filter(prefix, owner))

    async def finish(self, connection: BrokerConnection) -> None:
        heard = None
        while heard != self._heard:
            await self.ask(connection)
            heard = self._heard
            await anyio.sleep(QUIET_S)
        for each in self._subscribed:
            connection.unsubscribe(each)
            await connection.drain()

    async def _round(self, connection: BrokerConnection, *filters: str) -> None:
        await self._answered(connection)
        if new := [each for each in filters if each not in self._subscribed]:
            for each in new:
                connection.subscribe(each)
                self._subscribed[each] = None
            if self.overflowed:
                # Each probe that is lost holds one of the few places for QoS 1 messages for good.
                await self._until_quiet()
            self._send_probe(connection)
            await self._answered(connection)

    async def _until_quiet(self) -> None:
        heard = None
        while heard != self._heard:
            heard = self._heard
            await anyio.sleep(QUIET_S)

    def _send_probe(self, connection: BrokerConnection) -> None:
        self._probes.append(self._probe(connection))
        connection.flush()

    async def _answered(self, connection: BrokerConnection) -> None:
        while self._probes:
            heard = self._heard
            timeout = QUIET_S * len(self._probes)
            done, _ = await asyncio.wait(
                self._probes, timeout=timeout, return_when=asyncio.FIRST_COMPLETED
            )
            if done:
                # If a later probe is answered first, the broker has dropped packets.
                if self._probes[0] not in done and self._is_narrow():
                    self.overflowed = True
                self._probes.clear()
            elif heard == self._heard:
                self._send_probe(connection)

    def _is_narrow(self) -> bool:
        """False after the subscription to all states, whose losses later ones make up for."""
        return next(reversed(self._subscribed)) != self._topics.state_filter()
