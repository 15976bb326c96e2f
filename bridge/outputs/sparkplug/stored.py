"""Sends what is stored: events, and the samples that the broker has missed.

Sparkplug acknowledges nothing. So a message counts as delivered when the broker has given back a
heartbeat that was published after it. An event is kept for `HOLD_S` even then, and is sent again
if a host asks for a rebirth or the connection ends within that time.
"""

import logging
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import NoReturn

import anyio

from bridge.core.events.cursor import EventCursor
from bridge.core.history.back_fill import BackFill
from bridge.core.history.samples import Sample
from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device, Point
from bridge.core.points.observers import Observer
from bridge.core.storage.async_store import RETRY_S, DiskError
from bridge.core.storage.state_file import Outgoing
from bridge.model import Kind, Wakeup
from bridge.model.quality import Quality
from bridge.outputs.common.broker.pacing import Pacer
from bridge.outputs.sparkplug.catalog import NodeMetric, device_id
from bridge.outputs.sparkplug.devices import DevicePublisher
from bridge.outputs.sparkplug.sender import Sender
from bridge.sparkplug import extensions, qualities
from bridge.sparkplug.datatypes import OF_KIND
from bridge.sparkplug.metric import Metric
from bridge.sparkplug.topics import MessageType

log = logging.getLogger("sparkplug")

HOLD_S = 30.0
"""A broker notices within this time that a host with the default keep-alive has gone."""
RELEASE_EVERY_S = 5.0
"""Events that fall due within this time leave the outbox in one write to the disk."""
EVENT_BATCH = 20
MOST_SAMPLES = 250
"""In one message."""

Confirm = Callable[[], Awaitable[bool]]


class EventSender(Observer):
    """Sends every waiting event, from one NBIRTH to the next."""

    def __init__(self, events: EventCursor, sender: Sender, pacer: Pacer, confirm: Confirm) -> None:
        self._events = events
        self._sender = sender
        self._pacer = pacer
        self._confirm = confirm
        self._held: deque[tuple[float, int]] = deque()
        """When each event was sent, and its number."""
        self._generation = events.generation
        self._cursor = 0
        self._has_new_events = True
        self._stored = Wakeup()

    def event_stored(self) -> None:
        self._has_new_events = True
        self._stored.fire()

    async def keep_sending(self) -> NoReturn:
        while True:
            while not self._has_new_events:
                await self._stored.wait()
            self._has_new_events = False
            self._follow_generation()
            try:
                batch = await self._events.outgoing(self._cursor, EVENT_BATCH)
            except DiskError:
                self._has_new_events = True
                await anyio.sleep(RETRY_S)
                continue
            await self._pacer.take(len(batch))
            for event in batch:
                self._send(event)
                self._has_new_events = True
            await self._sender.drain()

    async def keep_releasing(self) -> NoReturn:
        while True:
            await anyio.sleep(RELEASE_EVERY_S)
            sent_before = anyio.current_time() - HOLD_S
            if not (self._held and self._held[0][0] <= sent_before and await self._confirm()):
                continue
            self._follow_generation()
            numbers = [number for sent, number in self._held if sent <= sent_before]
            with suppress(DiskError):
                await self._events.delivered(numbers)
                while self._held and self._held[0][0] <= sent_before:
                    self._held.popleft()

    def _send(self, event: Outgoing) -> None:
        self._cursor = event.number
        text = extensions.event_text(device_id(event.device), event.payload)
        if self._sender.send(MessageType.NDATA, None, [NodeMetric.EVENT.data(text)]):
            self._held.append((anyio.current_time(), event.number))
        else:
            log.error("an event of %s is kept: it is larger than the broker takes", event.device)

    def _follow_generation(self) -> None:
        if self._generation != self._events.generation:
            self._generation, self._cursor = self._events.generation, 0
            self._held.clear()
            self.event_stored()


class HistorySender:
    """Sends the back-fill as DDATA, with `is_historical` set."""

    def __init__(
        self,
        host: OutputHost,
        back_fill: BackFill,
        devices: DevicePublisher,
        sender: Sender,
        pacer: Pacer,
        confirm: Confirm,
    ) -> None:
        self._host = host
        self._back_fill = back_fill
        self._devices = devices
        self._sender = sender
        self._pacer = pacer
        self._confirm = confirm

    async def keep_sending(self) -> NoReturn:
        await self._back_fill.run(self._confirm, self._send_page)

    async def _send_page(self, missed: Mapping[str, list[Sample]]) -> None:
        by_device: dict[Device, list[Metric]] = {}
        dropped = 0
        for path, samples in missed.items():
            point = self._host.snapshot().find(path)
            metrics = self._metrics(point, samples) if point else []
            dropped += len(samples) - len(metrics)
            if point and metrics:
                by_device.setdefault(point.device, []).extend(metrics)
        for device, metrics in by_device.items():
            metrics.sort(key=lambda metric: metric.timestamp or 0)
            parts = [metrics[at : at + MOST_SAMPLES] for at in range(0, len(metrics), MOST_SAMPLES)]
            await self._pacer.take(len(parts))
            with self._devices.born(device) as is_born:
                dropped += sum(self._send(device, part) if is_born else len(part) for part in parts)
            await self._sender.drain()
        while not await self._confirm():
            pass
        self._back_fill.dropped(dropped)

    def _metrics(self, point: Point, samples: list[Sample]) -> list[Metric]:
        """Leave out samples from a time when the point was of another kind."""
        entry, kind = self._devices.devices.get(point.device), point.plan.kind
        if entry is None or point not in entry.aliases:  # A reload has just added it.
            return []
        alias, datatype = entry.aliases[point], OF_KIND[kind]
        return [
            Metric(None, alias, time, datatype, value, qualities.PROPERTIES[Quality(code)], True)
            for time, code, value in samples
            if value is None or _kind_of(value) is kind
        ]

    def _send(self, device: Device, metrics: list[Metric]) -> int:
        """Return how many samples are too large for the broker even alone."""
        if self._sender.send(MessageType.DDATA, device_id(device.path), metrics):
            return 0
        if len(metrics) == 1:
            return 1
        half = len(metrics) // 2
        return self._send(device, metrics[:half]) + self._send(device, metrics[half:])


def _kind_of(value: object) -> Kind:
    if isinstance(value, bool):
        return Kind.BOOLEAN
    return Kind.TEXT if isinstance(value, str) else Kind.NUMBER
