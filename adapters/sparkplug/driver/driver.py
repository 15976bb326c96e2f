"""The hub's work on one connection after another."""

import logging
import math
import secrets
from collections.abc import Sequence

import anyio
from anyio.abc import TaskGroup

from adapters.kit.broker import BrokerLink, Will
from adapters.sparkplug import metrics
from adapters.sparkplug.driver.commands import Commands
from adapters.sparkplug.driver.device import RemoteDevice
from adapters.sparkplug.driver.events import EventRelay
from adapters.sparkplug.driver.node import EdgeNode, NodeContext
from adapters.sparkplug.driver.real_nodes import RealNodes
from adapters.sparkplug.protocol import traffic
from adapters.sparkplug.settings import Hub
from bridge.model import Host, Value, Write
from bridge.sparkplug.host_state import HostState, parse_state
from bridge.sparkplug.metric import Metric, Payload, milliseconds
from bridge.sparkplug.payload import encode
from bridge.sparkplug.topics import COMMANDS, NodeId, parse_topic, state_host, state_topic

log = logging.getLogger(__name__)

TICK_S = 0.25
RETRY_WRITES_S = 0.02
MEASURE_EVERY_S = 2.0


class HubDriver:
    """Passes each message to its edge node, and each write to `Commands`."""

    def __init__(self, bus: Hub, host: Host) -> None:
        self._host = host
        self._host_id = bus.settings.host_id
        self._link: BrokerLink | None = None
        self._unsent: list[Write] = []
        self._state_time = 0
        self._state_is_due = False
        self._events = EventRelay(host)
        self._context = NodeContext(
            hub_id=secrets.token_hex(8),
            max_silence=bus.settings.max_silence,
            send=self._send,
            on_result=self._take_result,
            on_event=self._events.take,
            real_nodes=RealNodes(host),
        )
        self._commands = Commands(host, self._context, bus.settings.result_timeout)
        self._nodes: dict[NodeId, EdgeNode] = {}
        self._devices: dict[str, tuple[EdgeNode, RemoteDevice]] = {}
        for device in bus.devices:
            node_id = device.settings.node_id(bus.settings)
            if node_id not in self._nodes:
                self._nodes[node_id] = EdgeNode(node_id, host, self._context)
            reader = RemoteDevice(device, host)
            self._nodes[node_id].add(reader)
            self._devices[device.key] = self._nodes[node_id], reader

    def will(self) -> Will | None:
        if self._host_id is None:
            return None
        # Edge nodes ignore a STATE that is older than the last, even if the clock was set back.
        self._state_time = max(self._state_time + 1, milliseconds(self._host.utc()))
        return Will(state_topic(self._host_id), HostState(False, self._state_time).encode())

    async def attend(self) -> None:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._context.real_nodes.keep_saving)
            await self._events.run()

    async def drive(self, link: BrokerLink) -> None:
        # The connection is never closed in order, so the broker always sends the STATE will.
        self._link = link
        link.on_message, link.on_round_trip = self._receive, self._broker_answered
        for node in self._nodes.values():
            node.connected()
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._follow, link)
                while True:
                    while write := self._host.take_write():
                        self._unsent.append(write)
                    self._send_writes(link, tasks)
                    again = self._host.now() + RETRY_WRITES_S if self._unsent else math.inf
                    await self._host.wakeup.wait(again)
        finally:
            self._link = None
            while self._unsent:
                self._host.not_sent(self._unsent.pop(0), "the connection to the broker has ended")
            for node in self._nodes.values():
                node.disconnected()

    def _send_writes(self, link: BrokerLink, tasks: TaskGroup) -> None:
        """A write waits for a birth that is on its way, and later ones to that node wait behind."""
        now, waiting_nodes = self._host.now(), set()
        writes, self._unsent = self._unsent, []
        for write in writes:
            node, reader = self._devices[write.device]
            if now >= write.deadline:
                self._host.not_sent(write, f"the edge node {node.id} was not ready in time")
            elif node in waiting_nodes or reader.is_expected(now):
                waiting_nodes.add(node)
                self._unsent.append(write)
            else:
                self._commands.send(write, node, reader, link, tasks)

    async def _follow(self, link: BrokerLink) -> None:
        filters = [node_id.everything() for node_id in self._nodes]
        if self._host_id:
            filters.append(state_topic(self._host_id))
        for refused in sorted(await link.subscribe(filters)):
            log.error("the broker refuses a subscription to %s: check its access rules", refused)
        self._state_is_due = True
        next_measure = self._host.now()
        while True:
            self._publish_state(link)
            for node in self._nodes.values():
                node.tick()
            if self._host.now() >= next_measure:
                next_measure = self._host.now() + MEASURE_EVERY_S
                self._measure()
                # RabbitMQ retains a message on one node only, and a missing edge may be on another.
                if not all(node.is_online(self._host.now()) for node in self._nodes.values()):
                    self._state_is_due = True
            await anyio.sleep(TICK_S)

    def _publish_state(self, link: BrokerLink) -> None:
        if self._host_id and self._state_is_due:
            link.retain(state_topic(self._host_id), HostState(True, self._state_time).encode())
        self._state_is_due = False

    def _measure(self) -> None:
        now, counts = self._host.now(), self._context.counts
        for metric, count in counts.items():
            self._host.measure(metric, count)
        counts.clear()
        online = sum(node.is_online(now) for node in self._nodes.values())
        self._host.measure(metrics.NODES, len(self._nodes))
        self._host.measure(metrics.NODES_ONLINE, online)
        simulated = sum(node.simulated for node in self._nodes.values())
        self._host.measure(metrics.NODES_SIMULATED, simulated)
        for node in self._nodes.values():
            node.measure()

    def _receive(self, text: str, payload: bytes, retained: bool) -> None:
        topic = parse_topic(text)
        if topic is None:
            self._receive_state(text, payload, retained)
        # A birth that some client has had retained says nothing of the present.
        elif topic.node in self._nodes and topic.type not in COMMANDS and not retained:
            self._host.trace("rx", traffic.pack(text, payload), self._host.now())
            self._nodes[topic.node].receive(topic, payload)

    def _receive_state(self, topic: str, payload: bytes, retained: bool) -> None:
        """The late will of an earlier connection must not stand as this host's state."""
        state = parse_state(payload)
        if state and not (state.online or retained) and state_host(topic) == self._host_id:
            self._state_is_due = True

    def _broker_answered(self, sent: float) -> None:
        self._context.broker_answered = sent
        for node in self._nodes.values():
            node.broker_answered()

    def _take_result(self, node: EdgeNode, text: Value | None) -> None:
        self._commands.take_result(node, text)

    def _send(self, topic: str, commands: Sequence[Metric], expiry: int | None) -> None:
        if self._link:
            payload = encode(Payload(commands, milliseconds(self._host.utc())))
            self._host.trace("tx", traffic.pack(topic, payload), self._host.now())
            self._link.publish(topic, payload, expiry)
