"""The retained topics: what each point and device is now. Only the newest of each ever waits."""

import asyncio
import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import NoReturn

import msgspec

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device, Point
from bridge.core.points.observers import Observer, WriteRecord
from bridge.core.points.replanning import Replanning
from bridge.core.points.snapshot import point_state
from bridge.model import Value, Wakeup
from bridge.model.quality import Quality
from bridge.outputs.common.broker.connection import WINDOW, BrokerConnection
from bridge.outputs.mqtt.ownership.heartbeat import expiry, heartbeat_period
from bridge.outputs.mqtt.topics import OFFLINE, ONLINE, Topics

_encode = msgspec.json.Encoder().encode


class _Published(msgspec.Struct, gc=False):
    """What was last published of a point. The collector would be slow to walk so many tuples."""

    quality: Quality
    value: Value | None
    time: float


class StatePublisher(Observer):
    """Renews each point every `refresh`, and each device with the heartbeat, before they expire."""

    def __init__(
        self, host: OutputHost, topics: Topics, refresh: float, republish_after_write: bool
    ) -> None:
        """`republish_after_write` corrects clients that show a command before it is answered."""
        self._republish_after_write = republish_after_write
        self.on_skipped: Callable[[Point], None] = lambda point: None
        """Called when a point changes again before its last change has been published."""
        self._host = host
        self._base = topics.base
        self._probe_topic = topics.probe
        self._refresh = refresh
        self._device_period = heartbeat_period(refresh)
        self._point_expiry = expiry(refresh)
        self._due: OrderedDict[Point | Device | str, None] = OrderedDict()
        """What waits to be published. A bare topic waits to be cleared."""
        self._published: OrderedDict[Point, _Published] = OrderedDict()
        """The oldest comes first."""
        self._unprobed: list[Device] = []
        self._changed = Wakeup()

    def points_changed(self, points: Sequence[Point]) -> None:
        for point in points:
            if point in self._due:
                self.on_skipped(point)
            elif not point.plan.deadband or self._beyond_deadband(point):
                self._due[point] = None
        self._changed.fire()

    def device_changed(self, device: Device) -> None:
        self._due[device] = None
        self._changed.fire()

    def write_finished(self, record: WriteRecord) -> None:
        point = record.point
        if self._republish_after_write and point.plan.assumed and not point.retired:
            self._due[point] = None
            self._changed.fire()

    def replanned(self, change: Replanning) -> None:
        self._unprobed.clear()
        for point in change.gone:
            self._published.pop(point, None)
        # A device's status goes after its points, because a scan finds those by it.
        gone: list[Point | Device] = [*change.gone, *change.gone_devices]
        for item in gone:
            self._due.pop(item, None)
            self._due[self._topic(item)] = None
        new: list[Point | Device] = [*change.new, *change.new_devices]
        for item in new:
            self._due.pop(self._topic(item), None)
            self._due[item] = None
        self._changed.fire()

    def found_retained(self, topic: str) -> None:
        """Clear the topic of a point or device, unless the site has it."""
        bus_key, device_key, key = topic.removeprefix(f"{self._base}/").split("/")
        bus = self._host.snapshot().buses.get(bus_key)
        device = bus and bus.devices.get(device_key)
        if not (device and (key == "status" or key in device.points)):
            self._due[topic] = None
            if (status := f"{self._base}/{bus_key}/{device_key}/status") in self._due:
                self._due.move_to_end(status)
            self._changed.fire()

    def probe(self, connection: BrokerConnection) -> asyncio.Future[str | None]:
        """Have the broker acknowledge a message that tells nobody anything new."""
        self._unprobed = self._unprobed or list(self._host.snapshot().devices())
        if self._unprobed:
            device = self._unprobed.pop()
            return connection.publish_qos1(
                self._topic(device), _status(device), True, self._expiry(device)
            )
        return connection.publish_qos1(self._probe_topic, b"")

    def send_all_again(self) -> None:
        self._due.update(dict.fromkeys(self._host.snapshot().points()))
        self._due.update(dict.fromkeys(self._host.snapshot().devices()))
        self._changed.fire()

    async def catch_up(self, connection: BrokerConnection) -> None:
        """Publish what is due now, however much becomes due meanwhile."""
        for _ in range(math.ceil(len(self._due) / WINDOW)):
            self._publish_some(connection)
            await connection.drain()

    async def keep_publishing(self, connection: BrokerConnection) -> NoReturn:
        loop = asyncio.get_running_loop()
        devices_due = loop.time() + self._device_period
        while True:
            await self.catch_up(connection)
            next_refresh = self._plan_refresh()
            if loop.time() >= devices_due:
                devices_due = loop.time() + self._device_period
                self._due.update(dict.fromkeys(self._host.snapshot().devices()))
            if not self._due:
                await self._changed.wait(min(loop.time() + next_refresh, devices_due))
                await asyncio.sleep(0)  # A Modbus read that has arrived meanwhile goes first.

    def _plan_refresh(self) -> float:
        """Mark the points whose refresh is due, and return the seconds until the next one is."""
        now = self._host.now()
        for point, last in self._published.items():
            if last.time + self._refresh > now:
                # Those that fall due within a moment of each other go together.
                return max(last.time + self._refresh - now, min(1.0, self._refresh / 10))
            self._due[point] = None
        return math.inf

    def _publish_some(self, connection: BrokerConnection) -> None:
        now = self._host.snapshot().now
        for _ in range(min(WINDOW, len(self._due))):
            item, _ = self._due.popitem(last=False)
            if isinstance(item, Point):
                self._published[item] = _Published(item.quality, item.value, now)
                self._published.move_to_end(item)
                payload = _encode(point_state(item))
                connection.publish(self._topic(item), payload, True, self._point_expiry)
            elif isinstance(item, Device):
                connection.publish(self._topic(item), _status(item), True, self._expiry(item))
            else:
                connection.publish(item, b"", retain=True)

    def _expiry(self, device: Device) -> int | None:
        """Return how long a device's status holds. `offline` vouches for nothing, so it stays."""
        return expiry(self._device_period) if device.online else None

    def _beyond_deadband(self, point: Point) -> bool:
        last = self._published.get(point)
        return last is None or point.has_moved_from(last.quality, last.value)

    def _topic(self, item: Point | Device) -> str:
        if isinstance(item, Device):
            return f"{self._base}/{item.path}/status"
        return f"{self._base}/{item.path}"


def _status(device: Device) -> bytes:
    return ONLINE if device.online else OFFLINE
