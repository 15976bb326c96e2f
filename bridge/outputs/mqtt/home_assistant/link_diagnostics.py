"""Each device's link health, for the diagnostics that need no point."""

import asyncio
from typing import NoReturn

import msgspec

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device
from bridge.core.points.observers import Observer
from bridge.model import LinkError, Wakeup
from bridge.outputs.common.broker.connection import WINDOW, BrokerConnection
from bridge.outputs.mqtt.topics import Topics

PERIOD_S = 10.0
"""The age changes all the time, and Home Assistant writes each change to its database."""


class LinkDiagnostics(Observer):
    """Publishes every `period` and when a link changes. Each message holds for `expiry` s."""

    def __init__(self, host: OutputHost, topics: Topics, period: float, expiry: int | None) -> None:
        self._period = period
        self._expiry = expiry
        self._host = host
        self._topics = topics
        self._due: dict[Device, None] = {}
        self._changed = Wakeup()

    def device_changed(self, device: Device) -> None:
        self._due[device] = None
        self._changed.fire()

    def replanned(self) -> None:
        self.send_all_again()

    def send_all_again(self) -> None:
        self._due = dict.fromkeys(self._host.snapshot().devices())
        self._changed.fire()

    async def catch_up(self, connection: BrokerConnection) -> None:
        while self._due:
            for _ in range(min(WINDOW, len(self._due))):
                device, _ = self._due.popitem()
                topic = self._topics.link(device.path)
                connection.publish(topic, self._payload(device), True, self._expiry)
            await connection.drain()

    async def keep_publishing(self, connection: BrokerConnection) -> NoReturn:
        loop = asyncio.get_running_loop()
        while True:
            next_round = loop.time() + self._period
            while loop.time() < next_round:
                await self.catch_up(connection)
                await self._changed.wait(next_round)
            self.send_all_again()

    def _payload(self, device: Device) -> bytes:
        counts = device.bus.counters.link_errors
        age = None if device.answered is None else round(self._host.now() - device.answered)
        errors = sum(counts[device.plan.key, kind] for kind in LinkError)
        return msgspec.json.encode({"age": age, "errors": errors})
