"""The hub's session with one edge node.

The hub *follows* a node from an NBIRTH on, for as long as every message has the next `seq`.

- NBIRTH starts the session anew. Each device must then be born again.
- A gap in `seq`, or a payload that cannot be read, ends it. The values are stale at once.
- NDEATH with the birth's `bdSeq` ends it too, and takes the devices offline. One with another
  `bdSeq` is the late will of an earlier connection, and only makes the hub ask.
- While the hub does not follow a node, it asks for a rebirth, at growing intervals.
- A device is live while it is born and its node is vouched for (see `liveness`). It goes offline
  at its DDEATH, or when its lease runs out.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from adapters.sparkplug import metrics
from adapters.sparkplug.driver.device import LEASE_S, RemoteDevice
from adapters.sparkplug.driver.far_device import FarDevice
from adapters.sparkplug.driver.liveness import Heartbeats
from adapters.sparkplug.driver.real_nodes import RealNodes
from adapters.sparkplug.protocol.birth import Update
from bridge.model import Backoff, Host, LinkError, Value
from bridge.model import Metric as BusMetric
from bridge.sparkplug import extensions
from bridge.sparkplug.datatypes import DataType
from bridge.sparkplug.metric import BD_SEQ, REBIRTH, SEQ_MODULUS, Metric, Payload, PayloadError
from bridge.sparkplug.payload import decode
from bridge.sparkplug.topics import MessageType, NodeId, Topic

log = logging.getLogger(__name__)

FIRST_REBIRTH_PAUSE_S = 1.0
LONGEST_REBIRTH_PAUSE_S = 10.0
NEGLIGIBLE_AGE_S = 0.1
"""A sample that is younger is dated by its arrival, which keeps it in order with the writes."""
GREATEST_AGE_S = 10 * 365 * 86400.0
_BIRTHS = (MessageType.NBIRTH, MessageType.DBIRTH)
_HAS_LEFT = "has left the broker"
_IMPOSTOR = (
    "is simulated, and has been real before, so its values are not served. Stop the simulated run, "
    "or give it another sparkplug.node"
)
_NO_BIRTH = (
    "has sent no birth: check group and node, that it runs and gives a rebirth when asked, "
    "and that the hub may publish its NCMD"
)


@dataclass
class NodeContext:
    """What the nodes of one hub share."""

    hub_id: str
    max_silence: float
    send: Callable[[str, Sequence[Metric], int | None], None]
    """Publishes a command on a topic, perhaps with the seconds after which it expires."""
    on_result: Callable[["EdgeNode", Value | None], None]
    on_event: Callable[["EdgeNode", Value | None], None]
    real_nodes: RealNodes
    broker_answered: float = -math.inf
    """When the last round trip that the broker has completed began."""
    counts: Counter[BusMetric] = field(default_factory=Counter)


class EdgeNode:
    """Turns the messages of one edge node into reports to the core."""

    def __init__(self, node_id: NodeId, host: Host, context: NodeContext) -> None:
        self.id = node_id
        self.devices: dict[str | None, FarDevice] = {None: FarDevice(str(node_id))}
        """By Sparkplug id. Under None are the node's own metrics."""
        self.heartbeats: Heartbeats | None = None
        """None unless the node is a bridge."""
        self.simulated = False
        self._host = host
        self._context = context
        self._readers: list[RemoteDevice] = []
        self._fault: str | None = _NO_BIRTH
        """Why the node is not being followed. None while it is."""
        self._bd_seq: Value | None = None
        self._first_seq = self._messages = 0
        self._heard = self._vouched_until = -math.inf
        self._challenged = math.inf
        """From when another maker's node has to show that it is still there."""
        self._clock_offset = 0.0
        self._wants_rebirth = False
        self._next_request = -math.inf
        self._requests = Backoff(FIRST_REBIRTH_PAUSE_S, LONGEST_REBIRTH_PAUSE_S)

    def add(self, reader: RemoteDevice) -> None:
        device_id = reader.settings.device
        device = self.devices.setdefault(device_id, FarDevice(f"{self.id}/{device_id}"))
        device.readers.append(reader)
        self._readers.append(reader)

    def is_online(self, now: float) -> bool:
        return self._fault is None and now < self._vouched_until

    def connected(self) -> None:
        """A new connection has missed an unknown number of messages."""
        now = self._host.now()
        self.disconnected()
        self._requests.reset()
        self._next_request = now
        for reader in self._readers:
            reader.expect(now)

    def disconnected(self) -> None:
        self._stop_following(_NO_BIRTH)

    def tick(self) -> None:
        """Do what time alone calls for. Call it several times a second while connected."""
        now = self._host.now()
        self._ask_for_rebirth(now)
        self._ping(now)
        for device_id, device in self.devices.items():
            for reader in device.readers:
                if reader.has_lapsed(now):
                    reader.take_offline(self.fault_of(device_id))

    def measure(self) -> None:
        now = self._host.now()
        for reader in self._readers:
            if reader.is_live(now):
                self._host.measure(metrics.CLOCK_OFFSET, self._clock_offset, reader.key)
                if self.heartbeats and math.isfinite(self.heartbeats.delay):
                    self._host.measure(metrics.DELAY, self.heartbeats.delay, reader.key)

    def fault_of(self, device_id: str | None) -> str:
        """Why a device is not live."""
        device, now = self.devices[device_id], self._host.now()
        if self._fault:
            return f"the edge node {self.id} {self._fault}"
        if device.fault:
            return f"at the edge node {self.id}: {device.fault}"
        if device.birth is None and self.is_online(now):
            return f"the edge node {self.id} has sent no birth of a device {device_id}"
        if now - self._context.broker_answered >= LEASE_S - extensions.HEARTBEAT_S:
            return "the broker does not answer in time"
        if self.heartbeats:
            return f"the edge node {self.id} {self.heartbeats.fault()}"
        return f"the edge node {self.id} has been silent beyond max_silence, and gives no rebirth"

    # Messages

    def receive(self, topic: Topic, data: bytes) -> None:
        self._context.counts[metrics.MESSAGES] += 1
        try:
            self._take(topic, decode(data))
        except PayloadError as error:
            self._context.counts[metrics.BAD_PAYLOADS] += 1
            self._lose_track(f"has sent a payload that is refused: {error}", LinkError.FRAMING)
        self._ask_for_rebirth(self._host.now())

    def _take(self, topic: Topic, payload: Payload) -> None:
        if topic.type is MessageType.NDEATH:
            self._node_died(payload)
            return
        if topic.type is MessageType.NBIRTH:
            self._node_born(payload)
        else:
            self._check_seq(payload)
        if self._fault:
            return
        self._heard = self._host.now()
        self._challenged = self._heard + self._context.max_silence
        if payload.timestamp is not None:
            self._clock_offset = payload.timestamp / 1000 - self._host.utc()
        if topic.device in self.devices:
            self._take_for_device(topic, self.devices[topic.device], payload)
        if topic.type in _BIRTHS or not self.is_online(self._heard):
            self.broker_answered()

    def _check_seq(self, payload: Payload) -> None:
        if self._fault == _HAS_LEFT:
            # It is there after all, so the death was the late will of an earlier connection.
            self._fault, self._next_request = _NO_BIRTH, self._host.now()
        if self._fault:
            return
        self._messages += 1
        if payload.seq != (self._first_seq + self._messages) % SEQ_MODULUS:
            self._gap()

    def _take_for_device(self, topic: Topic, device: FarDevice, payload: Payload) -> None:
        date = partial(self._date, payload.timestamp)
        if topic.type is MessageType.DDEATH:
            self._device_died(topic.device, device.fault or "the device is reported dead")
            return
        if topic.type in _BIRTHS:
            updates = device.take_birth(payload, date)
        else:
            updates, is_declared = device.take_data(payload, date)
            if not is_declared:
                self._wants_rebirth = True
                for reader in device.readers:
                    self._host.link_error(reader.key, LinkError.UNEXPECTED)
        if self.heartbeats and topic.device is None:
            self._take_bridge_metrics(self.heartbeats, updates, topic.type in _BIRTHS)
            for event in device.events_in(payload):
                self._context.on_event(self, event)

    def _node_born(self, payload: Payload) -> None:
        bd_seq = _raw(payload, BD_SEQ)
        if bd_seq != self._bd_seq:
            self._stop_following(_NO_BIRTH)
        for device in self.devices.values():
            device.birth = device.fault = None
        self._bd_seq, self._fault, self._wants_rebirth = bd_seq, None, False
        self._first_seq, self._messages = payload.seq or 0, 0
        run = _raw(payload, extensions.RUN)
        was_simulated, self.simulated = self.simulated, _raw(payload, extensions.SIMULATED) is True
        if not self.simulated:
            self._context.real_nodes.add(self.id)
        elif self.id in self._context.real_nodes:
            self._stop_following(_IMPOSTOR)
            self._next_request = self._host.now() + LONGEST_REBIRTH_PAUSE_S
        elif not was_simulated:
            log.warning("the values of the edge node %s are simulated", self.id)
        if _raw(payload, extensions.PROTOCOL) != extensions.VERSION or not isinstance(run, str):
            self.heartbeats = None
        elif self.heartbeats is None or self.heartbeats.run != run:
            self.heartbeats = Heartbeats(run, self._context.hub_id)

    def _node_died(self, payload: Payload) -> None:
        bd_seq = _raw(payload, BD_SEQ)
        if self._fault is None and None not in (bd_seq, self._bd_seq) and bd_seq != self._bd_seq:
            # A node that gets its bdSeq wrong must not stay good for ever, so it has to answer.
            if self.heartbeats is None:
                self._challenged = min(self._challenged, self._host.now())
            return
        self._stop_following(_HAS_LEFT)
        self._next_request = self._host.now() + LONGEST_REBIRTH_PAUSE_S
        for reader in self._readers:
            reader.take_offline(self.fault_of(reader.settings.device))

    def _device_died(self, device_id: str | None, fault: str) -> None:
        device = self.devices[device_id]
        device.birth, device.fault = None, fault
        for reader in device.readers:
            reader.take_offline(self.fault_of(device_id))

    def _date(self, sent: int | None, stamp: int | None) -> float:
        """When a sample was taken. Only the difference of two of the edge's times is used."""
        age = 0.0 if sent is None or stamp is None else max(0.0, (sent - stamp) / 1000)
        if self.heartbeats and math.isfinite(self.heartbeats.delay):
            age += self.heartbeats.delay
        if age < NEGLIGIBLE_AGE_S:
            return self._heard
        return self._heard - min(age, GREATEST_AGE_S)

    def _take_bridge_metrics(
        self, heartbeats: Heartbeats, updates: Sequence[Update], is_birth: bool
    ) -> None:
        edge_time, pings = None, []
        for name, value, _, _ in updates:
            if name.startswith(extensions.FAULTS):
                device_id = name.removeprefix(extensions.FAULTS)
                if isinstance(value, str) and device_id in self.devices:
                    self._device_died(device_id, extensions.one_line(value))
            elif is_birth or value is None:
                continue
            elif name == extensions.RESULT:
                self._context.on_result(self, value)
            elif name == extensions.PING:
                pings.append(value)
            elif name == extensions.MESSAGES and value != self._messages:
                self._gap()
                return
            elif name == extensions.CLOCK and type(value) is float and math.isfinite(value):
                edge_time = value
        if edge_time is not None:
            heartbeats.heard(edge_time, pings, self._heard)
            self._vouch(heartbeats.made, heartbeats.made + LEASE_S)
            self._ping(self._heard)

    # Vouching and asking

    def broker_answered(self) -> None:
        """Renew the leases, if this is another maker's node."""
        if self.heartbeats is None and self._fault is None:
            heard = min(self._context.broker_answered, self._challenged)
            self._vouch(heard, heard + LEASE_S)

    def _vouch(self, heard: float, until: float) -> None:
        self._vouched_until = until
        for device in self.devices.values():
            if device.birth is not None:
                for reader in device.readers:
                    reader.vouch(heard, until, device.answers)

    def _gap(self) -> None:
        self._context.counts[metrics.GAPS] += 1
        self._lose_track("has lost messages on the way, and given no rebirth", LinkError.UNEXPECTED)

    def _lose_track(self, fault: str, kind: LinkError) -> None:
        self._stop_following(fault)
        for reader in self._readers:
            self._host.link_error(reader.key, kind)

    def _stop_following(self, fault: str) -> None:
        self._fault = fault
        self._vouched_until = -math.inf
        for reader in self._readers:
            reader.doubt()

    def _ask_for_rebirth(self, now: float) -> None:
        is_silent = self.heartbeats is None and now >= self._challenged
        if not (self._fault or self._wants_rebirth or is_silent):
            self._requests.reset_if_stable(now - self._next_request)
        elif now >= self._next_request:
            self._wants_rebirth = False
            self._next_request = now + self._requests.next_pause()
            self._context.counts[metrics.REBIRTHS] += 1
            request = Metric(REBIRTH, datatype=DataType.BOOLEAN, raw=True)
            self._context.send(self.id.topic(MessageType.NCMD), [request], None)

    def _ping(self, now: float) -> None:
        birth = self.devices[None].birth
        if self._fault or self.heartbeats is None or birth is None:
            return
        declaration = birth.declared.get(extensions.PING)
        if declaration is None or declaration.datatype != DataType.STRING:
            return
        if text := self.heartbeats.due_ping(now):
            self._context.send(self.id.topic(MessageType.NCMD), [declaration.command(text)], None)


def _raw(payload: Payload, name: str) -> Value | None:
    metric = payload.named(name)
    return metric.raw if metric else None
