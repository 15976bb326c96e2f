"""The `status/live` topics, by which Home Assistant tells a running bridge from a retained one.

What is retained there is always `offline`. `online` is sent without the retain flag, so only a
bridge that runs now can make an entity available, whatever the broker or the clocks do.
"""

import asyncio
from typing import NoReturn

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device
from bridge.core.points.observers import Observer
from bridge.model import Wakeup
from bridge.outputs.common.broker.connection import WINDOW, BrokerConnection
from bridge.outputs.mqtt.topics import OFFLINE, ONLINE, Topics


class Liveness(Observer):
    """Publishes the topic of the bridge and of each device, every `period` and on a change."""

    def __init__(self, host: OutputHost, topics: Topics, period: float) -> None:
        self._host = host
        self._topics = topics
        self._period = period
        self._due: dict[Device | None, None] = {}
        """None stands for the bridge itself."""
        self._connection: BrokerConnection | None = None
        self._retained: set[str] = set()
        self._changed = Wakeup()

    def device_changed(self, device: Device) -> None:
        self._due[device] = None
        self._changed.fire()

    def replanned(self) -> None:
        paths = [None, *(device.path for device in self._host.snapshot().devices())]
        self._retained &= {self._topics.live(path) for path in paths}
        self.send_all_again()

    def send_all_again(self) -> None:
        self._due = dict.fromkeys([None, *self._host.snapshot().devices()])
        self._changed.fire()

    async def catch_up(self, connection: BrokerConnection) -> None:
        if connection is not self._connection:
            self._connection, self._retained = connection, set()
        while self._due:
            for _ in range(min(WINDOW // 2, len(self._due))):
                self._publish(connection, self._due.popitem()[0])
            await connection.drain()

    async def keep_publishing(self, connection: BrokerConnection) -> NoReturn:
        loop = asyncio.get_running_loop()
        while True:
            next_round = loop.time() + self._period
            while loop.time() < next_round:
                await self.catch_up(connection)
                await self._changed.wait(next_round)
            self.send_all_again()

    def _publish(self, connection: BrokerConnection, device: Device | None) -> None:
        topic = self._topics.live(device.path if device else None)
        if connection.terms.retain and topic not in self._retained:
            self._retained.add(topic)
            connection.publish(topic, OFFLINE, retain=True)
        connection.publish(topic, ONLINE if device is None or device.online else OFFLINE)
