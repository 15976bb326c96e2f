"""All that the bridge publishes and receives under one name. A new connection repeats it all."""

import asyncio
import logging
from typing import NoReturn

import anyio

from bridge.core.output_host import OutputHost
from bridge.core.points.observers import Observer
from bridge.outputs.common.broker.connection import BrokerConnection, Message
from bridge.outputs.mqtt.back_fill import HistorySender
from bridge.outputs.mqtt.commands.handler import CommandHandler
from bridge.outputs.mqtt.events.event_sender import EventSender
from bridge.outputs.mqtt.home_assistant.arrival import wait_for_home_assistant
from bridge.outputs.mqtt.home_assistant.discovery import Discovery
from bridge.outputs.mqtt.home_assistant.link_diagnostics import PERIOD_S, LinkDiagnostics
from bridge.outputs.mqtt.home_assistant.liveness import Liveness
from bridge.outputs.mqtt.ownership.heartbeat import expiry, heartbeat_period
from bridge.outputs.mqtt.ownership.owner import Ownership
from bridge.outputs.mqtt.ownership.status_publisher import ECHO_S, StatusPublisher
from bridge.outputs.mqtt.retained.retained_scan import OVERFLOW, RetainedScan
from bridge.outputs.mqtt.retained.state_publisher import StatePublisher
from bridge.outputs.mqtt.retained.topic_record import TopicRecord
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.mqtt.topics import ONLINE, Topics

log = logging.getLogger("mqtt")

SCAN_S = 5.0
"""How long `online` waits for the broker to list what it has retained."""


class Publisher:
    """Joins states, commands, events and discovery, and runs them over one connection at a time."""

    def __init__(self, host: OutputHost, settings: MqttSettings, topics: Topics) -> None:
        self.status: StatusPublisher | None = None
        """It exists only while there is a connection."""
        self.commands = CommandHandler(host, settings, topics.base, self._echo)
        self.outbox = EventSender(host.events, topics, settings.backlog_rate)
        self._host = host
        self._events = host.events
        self._settings = settings
        self._topics = topics
        self._states = StatePublisher(host, topics, settings.refresh, settings.home_assistant)
        back_fill = host.back_fill()
        self._states.on_skipped = back_fill.skipped
        self._history = HistorySender(back_fill, self._states, topics, self.outbox.pacer)
        self._retained: list[StatePublisher | LinkDiagnostics | Liveness] = [self._states]
        period = heartbeat_period(settings.refresh)
        self._liveness = Liveness(host, topics, min(period, PERIOD_S))
        if settings.home_assistant:
            links = LinkDiagnostics(host, topics, min(period, PERIOD_S), expiry(period))
            self._retained += [links, self._liveness]
        self._discovery = Discovery(host, settings, topics, self._send_all_again)
        self._record = TopicRecord(host, topics.base)
        self._scan = self._new_scan()
        self._birth = asyncio.Event()
        self._liveness_heard = False
        self.observers: list[Observer] = [
            *self._retained,
            self._discovery,
            self.commands,
            self.outbox,
        ]

    def receive(self, message: Message) -> None:
        topic, payload, retained = message
        if self.status is None:
            return
        self.status.receive(message)
        if self.status.displaced:
            return
        # The scan brings the state of a point that is called `set`, one level higher.
        if topic.count("/") == self._topics.base.count("/") + 4:
            self.commands.receive(message)
        if not payload:
            return
        if retained:
            self._scan.receive(message)
            self._found(topic, self._topics.is_state(topic, payload))
        elif self._discovery.prefix and (topic, payload) == (self._discovery.birth, ONLINE):
            # A retained birth is an old one, and each new connection sends everything anyway.
            self._birth.set()
            self._liveness.send_all_again()
            self._discovery.announce_again()
        elif topic == self._topics.live(None):
            self._liveness_heard = True
        else:
            self.outbox.receive(message)

    async def run(
        self,
        connection: BrokerConnection,
        ownership: Ownership,
        stopping: asyncio.Event,
        outage: bool,
    ) -> None:
        """Publish over one connection until `stopping` is set.

        `outage` tells that the broker has been out of reach since the bridge started.
        Raises `ConnectionLost` or `NameUsedByRealRun`, perhaps in a group.
        """
        self.status = status = StatusPublisher(
            connection, self._topics, ownership, self._send_all_again
        )
        self._scan = self._new_scan()
        self._birth = asyncio.Event()
        self._record.connected()
        connection.on_retained = self._record.published
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(connection.keep)
                tasks.start_soon(status.guard)
                await status.claim()
                await self._replace_what_is_retained(connection)
                await self._publish_until_stopped(connection, status, stopping, outage)
                await self.commands.catch_up(connection)
                await self._states.catch_up(connection)
                await status.say_offline()
                await self._record.save()
                tasks.cancel_scope.cancel()
        finally:
            self.status = None

    async def _replace_what_is_retained(self, connection: BrokerConnection) -> None:
        """Replace or clear what was retained earlier, before `online` vouches for it."""
        self.commands.subscribe(connection)
        self._discovery.subscribe(connection)
        remembered = await self._record.recall()
        self._send_all_again()
        await self._catch_up(connection)
        with anyio.move_on_after(SCAN_S):
            await self._scan.ask(connection)
        for topic in remembered:
            self._found(topic, self._topics.is_state_topic(topic))
        await self._catch_up(connection)

    async def _publish_until_stopped(
        self,
        connection: BrokerConnection,
        status: StatusPublisher,
        stopping: asyncio.Event,
        outage: bool,
    ) -> None:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._record.keep_publishing, status.echo)
            tasks.start_soon(status.keep_publishing)
            for part in self._retained:
                tasks.start_soon(part.keep_publishing, connection)
            tasks.start_soon(self.commands.keep_publishing, connection)
            tasks.start_soon(self._deliver_events, connection, status, outage)
            tasks.start_soon(self._history.keep_publishing, connection, status)
            tasks.start_soon(self._discover, connection)
            tasks.start_soon(self._check_access, connection, status)
            await stopping.wait()
            tasks.cancel_scope.cancel()

    async def _deliver_events(
        self, connection: BrokerConnection, status: StatusPublisher, outage: bool
    ) -> NoReturn:
        if self._settings.home_assistant:
            await wait_for_home_assistant(self._birth, outage, self._events.waiting)
        await self.outbox.keep_publishing(connection, status)

    async def _discover(self, connection: BrokerConnection) -> None:
        # While the scan lasts, the broker would send every config back.
        await self._scan.finish(connection)
        if self._scan.overflowed:
            log.warning("removed points may stay: %s", OVERFLOW)
        await self._discovery.keep_publishing(connection)

    async def _check_access(self, connection: BrokerConnection, status: StatusPublisher) -> None:
        await status.check_access()
        if not (self._settings.home_assistant and status.heard):
            return
        topic = self._topics.live(None)
        self._liveness_heard = False
        connection.subscribe(topic)
        self._liveness.send_all_again()
        await anyio.sleep(ECHO_S)
        connection.unsubscribe(topic)
        if not self._liveness_heard:
            log.error(
                "the broker does not give %s back. Without it, Home Assistant shows every entity "
                "as unavailable. %s",
                topic,
                self._topics.access_rule,
            )

    async def _echo(self) -> bool:
        return self.status is not None and await self.status.echo()

    def _found(self, topic: str, is_state: bool) -> None:
        """Pass on a topic that is retained on the broker, or may be, to the part that owns it."""
        if is_state:
            self._states.found_retained(topic)
        else:
            self._discovery.found_retained(topic)

    def _new_scan(self) -> RetainedScan:
        points = sum(len(device.points) for device in self._host.snapshot().devices())
        prefixes = filter(None, [self._discovery.prefix])
        return RetainedScan(self._topics, self._states.probe, prefixes, points)

    def _send_all_again(self) -> None:
        for part in self._retained:
            part.send_all_again()

    async def _catch_up(self, connection: BrokerConnection) -> None:
        for part in self._retained:
            await part.catch_up(connection)
