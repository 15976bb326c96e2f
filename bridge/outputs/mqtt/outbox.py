"""Events, from the state file to the broker: in order, and at least once."""

import logging
from contextlib import suppress
from typing import NoReturn

import anyio

from bridge.core.core import Core
from bridge.core.disk import RETRY_S, DiskError
from bridge.core.observers import Observer
from bridge.core.state_file import Outgoing
from bridge.model import Wakeup
from bridge.outputs.mqtt.connection import Connection, Lost

log = logging.getLogger("mqtt")

BATCH = 20
"""Events in flight. Mosquitto takes no more from an MQTT 5 client."""
ACKNOWLEDGE_S = 30.0
REFUSED_PAUSE_S = 10.0


class Outbox(Observer):
    def __init__(self, core: Core) -> None:
        self._core = core
        self._acknowledged = self._removed = 0
        """The numbers of the last event that the broker has, and the last taken off the disk."""
        self._news = True
        self._changed = Wakeup()

    def event_stored(self) -> None:
        self._news = True
        self._changed.fire()

    async def pump(self, connection: Connection) -> NoReturn:
        while True:
            self._news = False
            batch = []
            with suppress(DiskError):
                batch = await self._core.events.outgoing(self._acknowledged, BATCH)
            if batch:
                await self._deliver(connection, batch)
            # Delivery goes on even while the disk is too full to note it.
            with suppress(DiskError), anyio.CancelScope(shield=True):
                if (acknowledged := self._acknowledged) != self._removed:
                    await self._core.events.delivered(acknowledged)
                    self._removed = acknowledged
            if batch or self._news:
                continue
            if self._core.disk.fault or self._removed != self._acknowledged:
                await anyio.sleep(RETRY_S)
            else:
                await self._changed.wait()

    async def _deliver(self, connection: Connection, batch: list[Outgoing]) -> None:
        topics = [self._core.plan.topic(event.device, "event") for event in batch]
        verdicts = [
            connection.publish_surely(topic, event.payload.encode())
            for topic, event in zip(topics, batch, strict=True)
        ]
        with anyio.move_on_after(ACKNOWLEDGE_S) as waiting:
            await connection.drain()
            for topic, event, verdict in zip(topics, batch, verdicts, strict=True):
                if refusal := await verdict:
                    log.error("the broker refuses an event on %s (%s); it is kept", topic, refusal)
                    break
                self._acknowledged = event.number
            else:
                return
        if waiting.cancelled_caught:
            raise Lost(f"the broker acknowledged no event for {ACKNOWLEDGE_S:g} s")
        await anyio.sleep(REFUSED_PAUSE_S)
