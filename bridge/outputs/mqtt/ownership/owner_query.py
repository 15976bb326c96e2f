"""Asks the broker who holds a name."""

import asyncio

import anyio

from bridge.model import Wakeup
from bridge.outputs.common.broker.connection import BrokerConnection, Message
from bridge.outputs.mqtt.ownership.heartbeat import Heartbeat, parse_heartbeat
from bridge.outputs.mqtt.topics import OFFLINE, WHO, Topics

LISTING_S = 0.1
"""For brokers that send retained messages only after they have answered a later subscription."""
SUBSCRIBE_S = 10.0


class OwnerQuery:
    """What one connection has heard on a name's `status` and `heartbeat`."""

    def __init__(self, topics: Topics) -> None:
        self.status: bytes | None = None
        self.heartbeat: Heartbeat | None = None
        self.signs_of_life = 0
        """How many messages have come that only a running bridge sends."""
        self.heard_own_call = False
        self.changed = Wakeup()
        self._topics = topics

    def receive(self, message: Message) -> None:
        topic, payload, retained = message
        if topic == self._topics.status:
            self.status = payload or None
            alive = payload not in (b"", OFFLINE)
        elif topic == self._topics.heartbeat:
            self.heartbeat = parse_heartbeat(payload)
            alive = self.heartbeat is not None
        elif topic == self._topics.probe:
            self.heard_own_call |= payload == WHO
            alive = False
        else:
            alive = self._topics.is_state(topic, payload)
        if alive and not retained:
            self.signs_of_life += 1
        self.changed.fire()

    async def read(self, connection: BrokerConnection) -> None:
        """Subscribe, and wait for what the broker has retained."""
        with anyio.move_on_after(SUBSCRIBE_S):
            connection.subscribe(self._topics.status)
            connection.subscribe(self._topics.heartbeat)
            await connection.subscribed()
            connection.subscribe(self._topics.probe)
            await connection.subscribed()
        if self.status is None or self.heartbeat is None:
            await anyio.sleep(LISTING_S)

    async def call(self, connection: BrokerConnection, seconds: float) -> bool:
        """Ask the owner for a heartbeat. True if a bridge shows itself within `seconds`."""
        connection.publish(self._topics.probe, WHO)
        connection.flush()
        return await self.listen(seconds)

    async def listen(self, seconds: float) -> bool:
        """True if a bridge has shown itself, or does so within `seconds`."""
        deadline = asyncio.get_running_loop().time() + seconds
        while not self.signs_of_life and await self.changed.wait(deadline):
            pass
        return self.signs_of_life > 0
