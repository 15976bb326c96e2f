"""Stays connected to the broker, and says everything again each time that it has to reconnect."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager

import anyio

from bridge.config.settings.mqtt import MqttSettings
from bridge.core.core import Core
from bridge.core.counters import Family
from bridge.outputs.mqtt.commands import Commands
from bridge.outputs.mqtt.connection import Connection, Lost, Message, connect
from bridge.outputs.mqtt.home_assistant.discovery import Discovery
from bridge.outputs.mqtt.home_assistant.links import Links
from bridge.outputs.mqtt.outbox import Outbox
from bridge.outputs.mqtt.states import States
from bridge.outputs.mqtt.survey import OVERFLOW, Survey
from bridge.outputs.mqtt.topics import OFFLINE, ONLINE, Topics

log = logging.getLogger("mqtt")

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 5.0
FAREWELL_S = 3.0
SURVEY_S = 5.0
"""How long `online` waits for the broker to list what it has retained."""
SHORT_LIFE_S = 15.0
SHORT_LIVES_UNTIL_HINT = 3


class MqttOutput:
    def __init__(self, core: Core, settings: MqttSettings) -> None:
        self.connected = False
        self._core = core
        self._settings = settings
        self._client_id = f"fieldbridge-{core.plan.name}"
        self._topics = Topics(core.plan.topic())
        self._status = self._topics.status
        self._states = States(core, settings.refresh, optimists=settings.home_assistant)
        self._retained: list[States | Links] = [self._states]
        if settings.home_assistant:
            self._retained.append(Links(core.table, self._topics))
        self._discovery = Discovery(core, settings, self._topics, self._repeat_states)
        self._survey = self._new_survey()
        self._commands = Commands(core, settings)
        self._outbox = Outbox(core)
        self._stopping, self._stopped = asyncio.Event(), asyncio.Event()
        core.table.observers += [*self._retained, self._discovery, self._commands, self._outbox]
        core.exporters.append(self._families)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._run)
            yield
            self._stopping.set()
            with anyio.move_on_after(FAREWELL_S if self.connected else 0):
                await self._stopped.wait()
            tasks.cancel_scope.cancel()

    async def _run(self) -> None:
        pause, short_lives, last_reason = FIRST_RETRY_S, 0, ""
        while not self._stopping.is_set():
            began, reason = anyio.current_time(), ""
            try:
                await self._session()
            except* Lost as errors:
                reason = str(errors.exceptions[0])
            was_connected, self.connected = self.connected, False
            if not reason:
                break
            if was_connected:
                log.error("lost the broker: %s", reason)
                short_lives = short_lives + 1 if anyio.current_time() - began < SHORT_LIFE_S else 0
                pause, last_reason = pause if short_lives > 1 else FIRST_RETRY_S, ""
            elif reason != last_reason:
                log.error("cannot connect to %s: %s; trying again", self._settings.url, reason)
                short_lives, last_reason = 0, reason
            if was_connected and short_lives == SHORT_LIVES_UNTIL_HINT:
                log.error(
                    "the broker keeps closing the connection. Is another bridge running with the "
                    "client id %s? Give each site its own name",
                    self._client_id,
                )
            await anyio.sleep(pause)
            pause = min(2 * pause, LONGEST_RETRY_S)
        self._stopped.set()

    async def _session(self) -> None:
        will = self._status, OFFLINE
        self._survey = self._new_survey()
        async with connect(self._settings, self._client_id, will, self._receive) as connection:
            self.connected = True
            log.info("connected to %s", self._settings.url)
            writable = any(point.plan.writable for point in self._core.table.points())
            if connection.terms.version != 5 and writable and self._settings.allow_write:
                log.warning(
                    "the connection uses MQTT 3.1.1, and points are writable. A retained command "
                    "that crosses a link between brokers then looks new, and is carried out again "
                    "at each relink. Use MQTT 5, or give each command `expires`"
                )
            async with anyio.create_task_group() as keeper:
                keeper.start_soon(connection.keep)
                await self._converse(connection)
                keeper.cancel_scope.cancel()
            connection.disconnect()

    def _new_survey(self) -> Survey:
        points = sum(len(device.points) for device in self._core.table.devices())
        prefixes = filter(None, [self._discovery.prefix])
        return Survey(self._topics, self._states.probe, prefixes, points)

    def _receive(self, message: Message) -> None:
        topic, payload, retained = message
        # The survey brings the state of a point that is called `set`, one level higher.
        if topic.count("/") == self._topics.base.count("/") + 4:
            self._commands.receive(message)
        if not payload:
            return
        if retained:
            self._survey.receive(message)
        if retained and self._topics.is_state(topic, payload):
            self._states.found_retained(topic)
        else:
            self._discovery.receive(message)

    def _repeat_states(self) -> None:
        for part in self._retained:
            part.send_all_again()

    async def _catch_up(self, connection: Connection) -> None:
        for part in self._retained:
            await part.catch_up(connection)

    async def _converse(self, connection: Connection) -> None:
        self._commands.subscribe(connection)
        self._discovery.subscribe(connection)
        # What was retained before is replaced or cleared before `online` vouches for it.
        self._repeat_states()
        await self._catch_up(connection)
        with anyio.move_on_after(SURVEY_S):
            await self._survey.ask(connection)
        await self._catch_up(connection)
        connection.publish_surely(self._status, ONLINE, retain=True)
        await connection.drain()
        await self._pump(connection)
        await self._commands.catch_up(connection)
        await self._states.catch_up(connection)
        # A clean disconnect sends no will.
        farewell = connection.publish_surely(self._status, OFFLINE, retain=True)
        await connection.drain()
        await farewell

    async def _pump(self, connection: Connection) -> None:
        try:
            async with anyio.create_task_group() as pumps:
                for part in self._retained:
                    pumps.start_soon(part.pump, connection)
                for pump in (self._commands.pump, self._outbox.pump, self._discover):
                    pumps.start_soon(pump, connection)
                await self._stopping.wait()
                pumps.cancel_scope.cancel()
        except* Lost as errors:
            raise errors.exceptions[0] from None

    async def _discover(self, connection: Connection) -> None:
        # While the survey lasts, the broker would send every config back.
        await self._survey.finish(connection)
        if self._survey.overflowed:
            log.warning("removed points may stay: %s", OVERFLOW)
        await self._discovery.pump(connection)

    def _families(self) -> Iterator[Family]:
        events = self._core.events
        for name, text, value in (
            ("mqtt_connected", "1 while the broker is connected.", int(self.connected)),
            ("mqtt_outbox_messages", "Events that wait for the broker.", events.waiting),
            ("mqtt_outbox_limit", "How many events may wait.", events.limit),
        ):
            yield Family(name, "gauge", text, [({}, value)])
        dropped = {"event": events.dropped, **self._commands.dropped}
        samples = [({"kind": kind}, count) for kind, count in dropped.items()]
        yield Family("mqtt_dropped_total", "counter", "Messages that were dropped.", samples)
