"""The edge node on one connection.

It subscribes, waits for the primary host if there is one, and is then born. A request for a
rebirth, or a reload, ends all sending and leads to the next birth. One task sends the live
messages, always in this order: changes, then results of commands, then the heartbeat. So a
heartbeat vouches for every value, and a result follows the values that its write has changed.
"""

import asyncio
import logging
import math
from collections import deque
from dataclasses import dataclass
from typing import NoReturn

import anyio

from bridge.core.history.back_fill import BackFill
from bridge.core.output_host import OutputHost
from bridge.core.points.observers import Observer
from bridge.core.points.replanning import Replanning
from bridge.model import Wakeup
from bridge.outputs.common.broker.connection import BrokerConnection, ConnectionLost, Message
from bridge.outputs.common.broker.pacing import Pacer
from bridge.outputs.sparkplug.catalog import NodeMetric, edge_devices, node_birth
from bridge.outputs.sparkplug.commands import MAX_COMMAND_BYTES, CommandHandler
from bridge.outputs.sparkplug.devices import DevicePublisher
from bridge.outputs.sparkplug.identity import Identity, read_heartbeat
from bridge.outputs.sparkplug.primary_host import PrimaryHost
from bridge.outputs.sparkplug.sender import Sender, death_payload
from bridge.outputs.sparkplug.settings import SparkplugSettings
from bridge.outputs.sparkplug.stored import EventSender, HistorySender
from bridge.sparkplug import extensions
from bridge.sparkplug.metric import REBIRTH, PayloadError
from bridge.sparkplug.payload import decode
from bridge.sparkplug.topics import MessageType, parse_topic, state_host, state_topic

log = logging.getLogger("sparkplug")

SHORTEST_LIFE_S = 0.5
"""A request for a rebirth waits until the last birth is this old, so a flood costs little."""
SHORTEST_HEARTBEAT_S = 0.05
"""A ping gets a heartbeat at once, but no sooner than this after the last."""
MAX_PINGS = 32
MAX_PING_LENGTH = 100
ECHO_S = 5.0
MAX_UNECHOED = 1000
DEADBAND_S = 60.0
"""A change within a point's deadband is published after this long."""
WALK_S = 5.0
"""With several brokers, the primary host gets this long to show on one."""
FORGET_HOST_S = 60.0
GOODBYE_S = 1.0


class HostOffline(ConnectionLost):
    """The primary host is not on this broker."""


@dataclass
class Edge:
    """What the sessions of one run share."""

    host: OutputHost
    settings: SparkplugSettings
    identity: Identity
    commands: CommandHandler
    back_fill: BackFill
    pacer: Pacer
    changed: Wakeup
    """Fires when the task that sends live messages may have something to do."""
    births: int = 0
    backlog_pause: float = 0.0
    """After connections that were cut short, stored messages wait, in case they are the cause."""


class Session(Observer):
    """Make it before the connection, so that it can take the first messages."""

    def __init__(self, edge: Edge, primary_host: PrimaryHost) -> None:
        self.born = False
        self._edge = edge
        self._host = edge.host
        self._node = edge.identity.node
        self._primary_host = primary_host
        self._pings: deque[str] = deque(maxlen=MAX_PINGS)
        self._wants_heartbeat = self._wants_rebirth = self._is_replanned = False
        self._born_at = self._last_heartbeat = self._echoed = -math.inf
        self._unechoed: deque[float] = deque(maxlen=MAX_UNECHOED)
        self._has_lost_messages = False
        """Nothing counts as delivered then, until the next birth."""
        self._echo = Wakeup()
        primary_host.online = False

    @property
    def has_been_heard(self) -> bool:
        return self._echoed > -math.inf

    @property
    def is_heard(self) -> bool:
        """Whether the broker has lately given back a heartbeat, or has had no time to."""
        return self.born and self._host.now() - max(self._echoed, self._born_at) < ECHO_S

    async def run(self, connection: BrokerConnection, bd_seq: int, stopping: asyncio.Event) -> None:
        """Serve until `stopping` is set. Raises `ConnectionLost`, perhaps in a group."""
        self._host.observe(self)
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(connection.keep)
                tasks.start_soon(connection.keep_asking, self._host.now, self._broker_answered)
                tasks.start_soon(self._serve, connection, bd_seq)
                await stopping.wait()
                tasks.cancel_scope.cancel()
        finally:
            self._host.stop_observing(self)
            self._edge.commands.devices = {}
        await self._say_goodbye(connection, bd_seq)

    async def _serve(self, connection: BrokerConnection, bd_seq: int) -> None:
        await self._subscribe(connection)
        if self._edge.settings.primary_host:
            await self._wait_for_primary_host(connection)
        sender = Sender(connection, self._node)
        while not self._host_has_left():
            await self._live_once(sender, bd_seq)
        self._edge.commands.devices = {}
        await self._say_goodbye(connection, bd_seq)
        raise HostOffline(f"the primary host {self._edge.settings.primary_host} has gone offline")

    async def _subscribe(self, connection: BrokerConnection) -> None:
        self._edge.commands.caught_up = self._host.now()
        connection.subscribe(self._node.topic(MessageType.NCMD), as_published=True)
        # RabbitMQ takes the dot in a device's id for a further level, which only # matches.
        connection.subscribe(self._node.topic(MessageType.DCMD, "#"), as_published=True)
        connection.subscribe(self._node.topic(MessageType.NDATA))
        if self._edge.settings.primary_host:
            connection.subscribe(state_topic(self._edge.settings.primary_host))
        await connection.subscribed()

    async def _wait_for_primary_host(self, connection: BrokerConnection) -> None:
        settings = self._edge.settings
        patience = WALK_S if len(settings.urls) > 1 else FORGET_HOST_S
        deadline = asyncio.get_running_loop().time() + patience
        while not self._primary_host.online:
            if not await self._edge.changed.wait(deadline):
                self._primary_host.forget()
                connection.disconnect()
                raise HostOffline(f"the primary host {settings.primary_host} is not online")

    def _host_has_left(self) -> bool:
        return bool(self._edge.settings.primary_host) and not self._primary_host.online

    async def _say_goodbye(self, connection: BrokerConnection, bd_seq: int) -> None:
        was_born, self.born = self.born, False
        if was_born:
            connection.publish_qos1(self._node.topic(MessageType.NDEATH), death_payload(bd_seq))
            with anyio.move_on_after(GOODBYE_S):
                await connection.round_trip()
        connection.disconnect(with_will=was_born)

    # From one birth to the next

    async def _live_once(self, sender: Sender, bd_seq: int) -> None:
        edge = self._edge
        self._wants_rebirth = self._is_replanned = self._has_lost_messages = False
        entries = await edge_devices(self._host, edge.settings.allow_write)
        devices = DevicePublisher(self._host, sender, entries, edge.changed)
        devices.on_skipped = edge.back_fill.skipped
        events = EventSender(self._host.events, sender, edge.pacer, self._confirm)
        history = HistorySender(
            self._host, edge.back_fill, devices, sender, edge.pacer, self._confirm
        )
        self._host.observe(devices, events)
        try:
            self._give_birth(sender, bd_seq, devices)
            await devices.give_births()
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._send_stored, events, history)
                await self._send_live(sender, devices)
                tasks.cancel_scope.cancel()
        finally:
            self._host.stop_observing(devices, events)

    def _give_birth(self, sender: Sender, bd_seq: int, devices: DevicePublisher) -> None:
        metrics = node_birth(
            {
                NodeMetric.BD_SEQ: bd_seq,
                NodeMetric.PROTOCOL: extensions.VERSION,
                NodeMetric.RUN: self._edge.identity.run,
                NodeMetric.SIMULATED: self._host.simulated,
                NodeMetric.CLOCK: self._host.now(),
                NodeMetric.MESSAGES: 0,
            }
        )
        entries = devices.devices.values()
        metrics += [each.fault(devices.fault_of(each.device), declare=True) for each in entries]
        if not sender.send(MessageType.NBIRTH, None, metrics):
            raise ConnectionLost("the NBIRTH is larger than the broker takes")
        if not self.born:
            log.info("the edge node %s is born", self._node)
        self.born, self._born_at = True, self._host.now()
        self._edge.births += 1
        self._edge.commands.devices = {each.id: each for each in entries}
        self._edge.commands.repeat_results()

    async def _send_stored(self, events: EventSender, history: HistorySender) -> NoReturn:
        await anyio.sleep(self._edge.backlog_pause)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(events.keep_sending)
            tasks.start_soon(events.keep_releasing)
            await history.keep_sending()
        raise AssertionError("unreachable")

    async def _send_live(self, sender: Sender, devices: DevicePublisher) -> None:
        """Return when it is time for the next birth, or for the node's death."""
        commands, loop = self._edge.commands, asyncio.get_running_loop()
        self._last_heartbeat = -math.inf
        deadbands_due = self._host.now() + DEADBAND_S
        while not self._must_end():
            now = self._host.snapshot().now
            results = [commands.results.popleft() for _ in range(len(commands.results))]
            pings = None
            if now >= self._heartbeat_due():
                pings, self._wants_heartbeat = list(self._pings), False
                self._pings.clear()
                devices.review_faults()
            if now >= deadbands_due:
                deadbands_due = now + DEADBAND_S
                devices.release_deadbands()
            await devices.catch_up()
            if self._is_replanned:
                return
            for text in results:
                sender.send(MessageType.NDATA, None, [NodeMetric.RESULT.data(text)])
            if pings is not None:
                self._send_heartbeat(sender, now, pings)
            await sender.drain()
            if not (devices.has_news or commands.results or self._must_end()):
                due = min(self._heartbeat_due(), self._rebirth_due())
                await self._edge.changed.wait(loop.time() + due - self._host.now())

    def _must_end(self) -> bool:
        is_due = self._host.now() >= self._rebirth_due()
        return is_due or self._is_replanned or self._host_has_left()

    def _rebirth_due(self) -> float:
        return self._born_at + SHORTEST_LIFE_S if self._wants_rebirth else math.inf

    def _heartbeat_due(self) -> float:
        pause = SHORTEST_HEARTBEAT_S if self._wants_heartbeat else extensions.HEARTBEAT_S
        return self._last_heartbeat + pause

    def _send_heartbeat(self, sender: Sender, made: float, pings: list[str]) -> None:
        self._last_heartbeat = made
        self._unechoed.append(made)
        metrics = [
            NodeMetric.RUN.data(self._edge.identity.run),
            NodeMetric.MESSAGES.data(sender.count),
            *map(NodeMetric.PING.data, pings),
            NodeMetric.CLOCK.data(made),
        ]
        sender.send(MessageType.NDATA, None, metrics)

    async def _confirm(self) -> bool:
        """Give True once the broker has passed on all that has changed, or was sent, until now."""
        asked = self._host.now()
        self._wants_heartbeat = True
        self._edge.changed.fire()
        with anyio.move_on_after(ECHO_S):
            while self._echoed < asked:
                await self._echo.wait()
        return self._echoed >= asked

    # What arrives

    def replanned(self, change: Replanning) -> None:
        if change.is_empty:
            return
        self._is_replanned = True
        self._edge.commands.devices = {}
        self._edge.changed.fire()

    def receive(self, message: Message) -> None:
        topic = parse_topic(message.topic)
        if topic is None:
            if state_host(message.topic) == self._edge.settings.primary_host:
                self._primary_host.receive(message.payload)
                self._edge.changed.fire()
        elif topic.type is MessageType.DCMD and topic.device:
            self._edge.commands.receive(topic.device, message.payload, message.retained)
        elif topic.type is MessageType.NCMD and not message.retained:
            self._take_node_command(message.payload)
        elif topic.type is MessageType.NDATA and not message.retained:
            self._take_echo(message.payload)

    def _take_node_command(self, data: bytes) -> None:
        try:
            metrics = decode(data).metrics if len(data) <= MAX_COMMAND_BYTES else ()
        except PayloadError:
            return
        for metric in metrics:
            is_ping = metric.alias == NodeMetric.PING or metric.name == extensions.PING
            if metric.name == REBIRTH and metric.raw is True:
                self._wants_rebirth = True
            elif is_ping and isinstance(metric.raw, str):
                self._pings.append(metric.raw[:MAX_PING_LENGTH])
                self._wants_heartbeat = True
        self._edge.changed.fire()

    def _take_echo(self, data: bytes) -> None:
        heartbeat = read_heartbeat(data)
        if heartbeat is None:
            return
        run, made = heartbeat
        if run != self._edge.identity.run:
            self._edge.identity.meet(run)
            self._wants_rebirth = True  # The hosts have taken the other bridge's birth for ours.
        elif made in self._unechoed:
            while self._unechoed.popleft() != made:
                # The broker has dropped a heartbeat, and so perhaps more.
                self._wants_rebirth = self._has_lost_messages = True
            if not self._has_lost_messages:
                self._echoed = made
                self._echo.fire()
        self._edge.changed.fire()

    def _broker_answered(self, asked: float) -> None:
        self._edge.commands.caught_up = asked
