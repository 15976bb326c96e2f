"""The base of the topics that each device has for Home Assistant's sake."""

import asyncio
from abc import ABC, abstractmethod
from typing import NoReturn

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device
from bridge.core.points.observers import Observer
from bridge.core.points.replanning import Replanning
from bridge.model import Wakeup
from bridge.outputs.common.broker.connection import WINDOW, BrokerConnection

_DEVICES_IN_A_WINDOW = WINDOW // 2
"""A device takes two messages at most."""


class DeviceTopics(Observer, ABC):
    """Publishes each device's topic every `period`, and when the device goes on- or offline."""

    def __init__(self, host: OutputHost, period: float) -> None:
        self._host = host
        self._period = period
        self._due: dict[Device, None] = {}
        self._changed = Wakeup()

    @abstractmethod
    def publish(self, connection: BrokerConnection, device: Device) -> None: ...

    def device_changed(self, device: Device) -> None:
        self._due[device] = None
        self._changed.fire()

    def replanned(self, change: Replanning) -> None:
        self.send_all_again()

    def send_all_again(self) -> None:
        self._due = dict.fromkeys(self._host.snapshot().devices())
        self._changed.fire()

    async def catch_up(self, connection: BrokerConnection) -> None:
        while self._due:
            for _ in range(min(_DEVICES_IN_A_WINDOW, len(self._due))):
                device, _ = self._due.popitem()
                self.publish(connection, device)
            await connection.drain()

    async def keep_publishing(self, connection: BrokerConnection) -> NoReturn:
        loop = asyncio.get_running_loop()
        while True:
            next_round = loop.time() + self._period
            while loop.time() < next_round:
                await self.catch_up(connection)
                await self._changed.wait(next_round)
            self.send_all_again()
