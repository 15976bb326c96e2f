"""Keeps the broker's discovery configs equal to the site's: with `home_assistant` off, to none."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from typing import NoReturn, TypeVar

import msgspec

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device
from bridge.core.points.observers import Observer
from bridge.core.points.replanning import Replanning
from bridge.model import Wakeup
from bridge.outputs.common.broker.connection import BrokerConnection
from bridge.outputs.mqtt.home_assistant.entities import Entities, Entity
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.mqtt.topics import Topics, clearing_order

log = logging.getLogger("mqtt")

T = TypeVar("T")

WINDOW = 20
"""Configs between two turns of the event loop. Each takes far longer to make than a state."""
SETTLE_S = 2.0
"""What Home Assistant gets to set up new entities, and the least time between two rounds."""


class Discovery(Observer):
    """Announces every entity, and removes those that the site no longer has."""

    def __init__(
        self,
        host: OutputHost,
        settings: MqttSettings,
        topics: Topics,
        repeat_states: Callable[[], None],
    ) -> None:
        self.prefix = settings.home_assistant_prefix if settings.home_assistant else None
        self._host = host
        self._topics = topics
        self._repeat_states = repeat_states
        self._entities = Entities(host, settings, topics)
        self.birth = f"{settings.home_assistant_prefix}/status"
        self._on_broker: set[str] = set()
        self._due = False
        self._changed = Wakeup()

    def subscribe(self, connection: BrokerConnection) -> None:
        self.announce_again()
        if self.prefix:
            connection.subscribe(self.birth)

    def found_retained(self, topic: str) -> None:
        if topic not in self._on_broker and self._topics.is_for_home_assistant(topic):
            self._on_broker.add(topic)
            self.announce_again()

    def replanned(self, change: Replanning) -> None:
        if self.prefix:
            self._on_broker.update(self._link_topics(self._host.snapshot().devices()))
            self.announce_again()

    async def keep_publishing(self, connection: BrokerConnection) -> NoReturn:
        while True:
            while not self._due:
                await self._changed.wait()
            self._due = False
            devices = list(self._host.snapshot().devices())
            await self._clear_leftovers(connection, devices)
            if self.prefix:
                await self._announce(connection, devices, self.prefix)
                await asyncio.sleep(SETTLE_S)
                self._repeat_states()

    def announce_again(self) -> None:
        self._due = True
        self._changed.fire()

    def _link_topics(self, devices: Iterable[Device]) -> Iterator[str]:
        """The retained topics that others publish for Home Assistant's sake."""
        yield self._topics.live(None)
        for device in devices:
            yield self._topics.link(device.path)
            yield self._topics.live(device.path)

    def _all(self, devices: list[Device]) -> Iterator[Entity]:
        yield self._entities.of_bridge()
        for device in devices:
            yield from self._entities.of_device(device)

    async def _clear_leftovers(self, connection: BrokerConnection, devices: list[Device]) -> None:
        """Run this before announcing, or a point that has changed its kind is there twice."""
        leftovers = set(self._on_broker)
        note = self._topics.discovery_note
        if self.prefix and leftovers:
            leftovers -= {note, *self._link_topics(devices)}
            async for entity in _paced(self._all(devices), connection):
                leftovers.discard(entity.topic)
        async for topic in _paced(sorted(leftovers, key=clearing_order), connection):
            connection.publish(topic, b"", retain=True)
            self._on_broker.discard(topic)
        count = sum(topic.endswith("/config") for topic in leftovers)
        if count:
            log.info("entities removed from Home Assistant: %d", count)

    async def _announce(
        self, connection: BrokerConnection, devices: list[Device], prefix: str
    ) -> None:
        connection.publish(self._topics.discovery_note, prefix.encode(), retain=True)
        self._on_broker.update(self._link_topics(devices))
        async for entity in _paced(self._all(devices), connection):
            connection.publish(entity.topic, msgspec.json.encode(entity.config), retain=True)
            self._on_broker.add(entity.topic)


async def _paced(items: Iterable[T], connection: BrokerConnection) -> AsyncIterator[T]:
    for number, item in enumerate(items, 1):
        yield item
        if number % WINDOW == 0:
            await connection.drain()
    await connection.drain()
