"""The site's devices and points under their Sparkplug ids, and what a birth says of them."""

import zlib
from collections.abc import Iterable
from enum import IntEnum

import anyio.lowlevel

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device, Point
from bridge.model import Value
from bridge.sparkplug import extensions
from bridge.sparkplug.datatypes import DataType
from bridge.sparkplug.metric import BD_SEQ, REBIRTH, Metric

_FIRST_FREE_ALIAS = 100


class NodeMetric(IntEnum):
    """The aliases of the node's own metrics. They are the same on every bridge."""

    BD_SEQ = 1
    PROTOCOL = 2
    RUN = 3
    SIMULATED = 4
    CLOCK = 5
    MESSAGES = 6
    PING = 7
    RESULT = 8
    EVENT = 9

    def data(self, value: Value | None) -> Metric:
        return Metric(alias=int(self), datatype=_NODE_METRICS[self][1], raw=value)


_NODE_METRICS = {
    NodeMetric.BD_SEQ: (BD_SEQ, DataType.INT64),
    NodeMetric.PROTOCOL: (extensions.PROTOCOL, DataType.INT32),
    NodeMetric.RUN: (extensions.RUN, DataType.STRING),
    NodeMetric.SIMULATED: (extensions.SIMULATED, DataType.BOOLEAN),
    NodeMetric.CLOCK: (extensions.CLOCK, DataType.DOUBLE),
    NodeMetric.MESSAGES: (extensions.MESSAGES, DataType.INT64),
    NodeMetric.PING: (extensions.PING, DataType.STRING),
    NodeMetric.RESULT: (extensions.RESULT, DataType.STRING),
    NodeMetric.EVENT: (extensions.EVENT, DataType.STRING),
}


def device_id(path: str) -> str:
    """Turn `bus/device` into `bus.device`. No key holds a dot, so no two devices get one id."""
    return path.replace("/", ".")


def node_birth(values: dict[NodeMetric, Value]) -> list[Metric]:
    """Declare the node's own metrics. Those that `values` leaves out are null."""
    metrics = [Metric(REBIRTH, datatype=DataType.BOOLEAN, raw=False)]
    for alias, (name, datatype) in _NODE_METRICS.items():
        properties = {extensions.READ_ONLY: alias is not NodeMetric.PING}
        metrics.append(Metric(name, int(alias), None, datatype, values.get(alias), properties))
    return metrics


class Aliases:
    """Gives each metric a number that follows from its path.

    So a command that a host has made before a reload or a restart cannot reach another point.
    """

    def __init__(self) -> None:
        self._taken: set[int] = set()

    def take(self, path: str) -> int:
        alias = _FIRST_FREE_ALIAS + zlib.crc32(path.encode()) // 4
        while alias in self._taken:
            alias += 1
        self._taken.add(alias)
        return alias


class EdgeDevice:
    """A device of the site, as the edge node presents it."""

    def __init__(self, device: Device, aliases: Aliases, allow_write: bool) -> None:
        self.device = device
        self.id = device_id(device.path)
        self.aliases = {point: aliases.take(point.path) for point in device.points.values()}
        self._answered_alias = aliases.take(f"{device.path}/{extensions.ANSWERED}")
        self._fault_alias = aliases.take(extensions.FAULTS + self.id)
        self._takes_writes = allow_write and not device.bus.plan.bus.settings.read_only
        self._writable = {
            alias: point for point, alias in self.aliases.items() if point.plan.writable
        }

    def point_of(self, command: Metric) -> Point | None:
        """Find the point that a command names, by its name or else by its alias."""
        if command.name is not None:
            return self.device.points.get(command.name)
        if command.alias in self._writable:
            return self._writable[command.alias]
        return next((each for each, alias in self.aliases.items() if alias == command.alias), None)

    def fault(self, text: str | None, declare: bool = False) -> Metric:
        """The node's metric that says why this device is offline."""
        metric = Metric(alias=self._fault_alias, datatype=DataType.STRING, raw=text)
        if declare:
            metric.name = extensions.FAULTS + self.id
            metric.properties = {extensions.READ_ONLY: True}
        return metric

    def answered(self, declare: bool = False) -> Metric:
        answers = self.device.online is True
        metric = Metric(alias=self._answered_alias, datatype=DataType.BOOLEAN, raw=answers)
        if declare:
            metric.name = extensions.ANSWERED
            metric.properties = self._describe_device()
        return metric

    def declare(self, points: Iterable[Point], metrics: Iterable[Metric]) -> None:
        """Add to the metrics of these points what a birth says of each."""
        for point, metric in zip(points, metrics, strict=True):
            plan = point.plan
            properties = dict(metric.properties or {})
            properties[extensions.READ_ONLY] = not (self._takes_writes and plan.writable)
            if plan.unit:
                properties[extensions.UNIT] = plan.unit
            if plan.name:
                properties[extensions.LABEL] = plan.name
            if plan.writable and plan.write_mode == "each":
                properties[extensions.PULSE] = True
            metric.name, metric.properties = plan.key, properties

    def _describe_device(self) -> dict[str, Value]:
        properties: dict[str, Value] = {extensions.READ_ONLY: True}
        if self._takes_writes and self._writable:
            properties[extensions.WRITE_TIMEOUT] = float(self.device.bus.plan.write_timeout)
            properties[extensions.ANSWER_TIME] = float(self.device.bus.plan.answer_time)
        if self.device.plan.event_types:
            properties[extensions.EVENT_TYPES] = " ".join(self.device.plan.event_types)
        return properties


async def edge_devices(host: OutputHost, allow_write: bool) -> dict[Device, EdgeDevice]:
    """Present every device. The event loop gets a turn after each."""
    aliases, entries = Aliases(), {}
    for device in list(host.snapshot().devices()):
        entries[device] = EdgeDevice(device, aliases, allow_write)
        await anyio.lowlevel.checkpoint()
    return entries
