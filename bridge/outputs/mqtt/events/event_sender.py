"""Events, from the state file to the broker: in order, and at least once.

An event leaves the outbox when the broker has acknowledged it and has given back the bridge's own
`status`. MQTT 3.1.1 acknowledges even what it drops, and QoS 0 acknowledges nothing, so there the
event itself must come back too. Any other event is set aside, and the later ones pass it.

A broker may hang up on a message that it does not like. Events that were under way when a
connection ended are therefore sent singly, and one that ends a second connection is set aside.
"""

import asyncio
import heapq
import logging
from contextlib import suppress
from typing import NoReturn

import anyio

from bridge.core.events.cursor import EventCursor
from bridge.core.points.observers import Observer
from bridge.core.storage.async_store import RETRY_S, DiskError
from bridge.core.storage.state_file import Outgoing
from bridge.model import Wakeup
from bridge.outputs.common.broker.connection import (
    TOO_LARGE,
    BrokerConnection,
    ConnectionLost,
    Message,
)
from bridge.outputs.common.broker.pacing import Pacer
from bridge.outputs.mqtt.events import refused_events
from bridge.outputs.mqtt.events.refused_events import Pauses, RefusedEvents
from bridge.outputs.mqtt.ownership.status_publisher import StatusPublisher
from bridge.outputs.mqtt.topics import Topics

log = logging.getLogger("mqtt")

BATCH = 20
"""Events in flight. Mosquitto takes no more from an MQTT 5 client."""
ACKNOWLEDGE_S = 30.0
ECHO_S = 0.5
"""After this, the bridge asks the broker whether more is on its way."""
HANG_UPS_FOR_A_DEVICE = 3
"""When this many of a device's events in a row have ended a connection, the others that are no
smaller are set aside untried. The topic may be the cause, and each would cost two connections."""
_STATUS_UNHEARD = "status"


class EventSender(Observer):
    """Delivers events over one connection after another."""

    def __init__(self, events: EventCursor, topics: Topics, rate: int) -> None:
        self._events = events
        self._topics = topics
        self.pacer = Pacer(rate)
        """The back-fill shares it, since `backlog_rate` counts all stored messages."""
        self._has_new_events = True
        self._changed = Wakeup()
        self._unechoed: set[bytes] = set()
        self._start_over()

    def _start_over(self) -> None:
        self.set_aside = RefusedEvents()
        self._generation = self._events.generation
        self._cursor = 0
        """The number of the last event that has been taken up for the first time."""
        self._due: set[int] = set()
        """The events that are due, or under way."""
        self._suspects: set[int] = set()
        """The events that were under way when a connection ended."""
        self._hang_ups: dict[str, list[int]] = {}
        """By device, the sizes of the events that have ended connections since one was taken."""
        self._delivered: set[int] = set()
        """The delivered events that are still on the disk."""

    def event_stored(self) -> None:
        self._has_new_events = True
        self._changed.fire()

    def receive(self, message: Message) -> None:
        if self._unechoed and message.topic.endswith("/event"):
            self._unechoed.discard(message.payload)
            self._changed.fire()

    async def keep_publishing(
        self, connection: BrokerConnection, status: StatusPublisher
    ) -> NoReturn:
        loop = asyncio.get_running_loop()
        status.on_heard = self.event_stored
        self.set_aside.reconnected(loop.time())
        if _needs_echo(connection):
            connection.subscribe(self._topics.event("+/+"))
        await status.wait_until_heard()
        while True:
            self._has_new_events = False
            if self._generation != self._events.generation:
                self._start_over()
            if status.heard:
                self._due |= self.set_aside.release(_STATUS_UNHEARD)
            try:
                batch = await self._next_batch()
            except DiskError:
                await anyio.sleep(RETRY_S)
                continue
            try:
                if batch:
                    await self._deliver(connection, batch, status)
            finally:
                await self._remove_delivered()
            if not (batch or self._due or self._has_new_events):
                retry = loop.time() + RETRY_S if self._delivered else self.set_aside.next_due
                await self._changed.wait(retry)

    async def _next_batch(self) -> list[Outgoing]:
        """Return events to send. They stay due until their fate is known. Raises `DiskError`."""
        now = asyncio.get_running_loop().time()
        self._due.update(self.set_aside.take_due(now))
        batch: list[Outgoing] = []
        for number in heapq.nsmallest(BATCH, self._due):
            if batch and (number in self._suspects or batch[0].number in self._suspects):
                break
            found = await self._events.outgoing(number - 1, 1)
            if not found or found[0].number != number:
                self._forget(number)
            elif self._would_end_connection(found[0]):
                self._due.discard(number)
                self.set_aside.add(found[0].device, number, refused_events.HANG_UP, now)
            else:
                batch += found
        if batch or self._due:
            return batch
        for event in await self._events.outgoing(self._cursor, BATCH):
            self._cursor = event.number
            self._has_new_events = True
            if self._would_end_connection(event):
                self.set_aside.add(event.device, event.number, refused_events.HANG_UP, now)
            else:
                self._due.add(event.number)
                batch.append(event)
        return batch

    def _would_end_connection(self, event: Outgoing) -> bool:
        """Whether events like this one end the connection. Only the oldest of those is tried."""
        sizes = self._hang_ups.get(event.device, [])
        if len(sizes) < HANG_UPS_FOR_A_DEVICE or len(event.payload) < min(sizes):
            return False
        return not self.set_aside.is_oldest(event.device, event.number)

    async def _deliver(
        self, connection: BrokerConnection, batch: list[Outgoing], status: StatusPublisher
    ) -> None:
        await self.pacer.take(len(batch))
        heard = status.heard
        payloads = [event.payload.encode() for event in batch]
        self._unechoed = set(payloads) if heard and _needs_echo(connection) else set()
        acknowledgements = [
            connection.publish_qos1(self._topics.event(event.device), payload)
            for event, payload in zip(batch, payloads, strict=True)
        ]
        complete = False
        try:
            with anyio.move_on_after(ACKNOWLEDGE_S):
                await connection.drain()
                for acknowledgement in acknowledgements:
                    await acknowledgement
                await self._wait_for_echoes(status)
                complete = True
            if not complete:
                raise ConnectionLost(f"the broker acknowledged no event for {ACKNOWLEDGE_S:g} s")
        finally:
            for event, payload, acknowledgement in zip(
                batch, payloads, acknowledgements, strict=True
            ):
                answered = acknowledgement.done() and not acknowledgement.cancelled()
                missing = payload in self._unechoed
                if answered and (complete or acknowledgement.result() or not missing):
                    self._judge(event, acknowledgement.result(), heard, missing)
                else:
                    self._suspect(event)

    async def _wait_for_echoes(self, status: StatusPublisher) -> None:
        deadline = asyncio.get_running_loop().time() + ECHO_S
        while self._unechoed and await self._changed.wait(deadline):
            pass
        if self._unechoed:
            await status.echo()

    def _judge(self, event: Outgoing, refusal: str | None, heard: bool, missing: bool) -> None:
        self._suspects.discard(event.number)
        if refusal == TOO_LARGE:
            cause = "it is larger than the broker takes. Raise the broker's packet size"
            self._put_aside(event, str(event.number), refused_events.REFUSED, cause)
        elif refusal:
            cause = f"the broker refuses it: {refusal}"
            if refusal == "not authorized":
                cause += f". {self._topics.access_rule}"
            self._put_aside(event, event.device, refused_events.REFUSED, cause)
        elif not heard:
            self._put_aside(event, _STATUS_UNHEARD, refused_events.UNTIL_RELEASED, None)
        elif missing:
            cause = f"the broker does not give it back. {self._topics.access_rule}"
            self._put_aside(event, event.device, refused_events.UNHEARD, cause)
        else:
            self._due |= self.set_aside.release(event.device) - self._delivered
            self._hang_ups.pop(event.device, None)
            self._forget(event.number)
            self._delivered.add(event.number)

    def _suspect(self, event: Outgoing) -> None:
        """Note that the connection has ended while the event was under way."""
        if event.number not in self._suspects:
            self._suspects.add(event.number)
        elif self.set_aside.holds(event.number):
            self._due.discard(event.number)  # A new try has failed too.
        else:
            sizes = self._hang_ups.setdefault(event.device, [])
            sizes.append(len(event.payload))
            key = str(event.number) if len(sizes) < HANG_UPS_FOR_A_DEVICE else event.device
            cause = "the connection ends when it is sent. Check the broker's packet size and rules"
            self._put_aside(event, key, refused_events.HANG_UP, cause)

    def _put_aside(self, event: Outgoing, key: str, pauses: Pauses, cause: str | None) -> None:
        if cause and key not in self.set_aside:
            topic = self._topics.event(event.device)
            log.error("an event on %s is kept, and will be tried again: %s", topic, cause)
        self._due.discard(event.number)
        self.set_aside.add(key, event.number, pauses, asyncio.get_running_loop().time())

    def _forget(self, number: int) -> None:
        self._due.discard(number)
        self._suspects.discard(number)
        self.set_aside.discard(number)

    async def _remove_delivered(self) -> None:
        """Delivery goes on even while the disk is too full to note it."""
        if self._delivered and self._generation == self._events.generation:
            with suppress(DiskError), anyio.CancelScope(shield=True):
                await self._events.delivered(sorted(self._delivered))
                self._delivered.clear()


def _needs_echo(connection: BrokerConnection) -> bool:
    return connection.terms.version != 5 or connection.terms.qos == 0
