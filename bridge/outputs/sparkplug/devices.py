"""The births, data and deaths of the devices. Only the newest value of a point ever waits.

A device is born while it is not known to be offline. After an NBIRTH even an offline one is born
and then dies, so that a host knows all metrics before any data comes.
"""

import logging
import operator
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device, Point
from bridge.core.points.observers import Observer, WriteRecord
from bridge.model import Value, Wakeup
from bridge.model.quality import Quality
from bridge.outputs.sparkplug.catalog import EdgeDevice
from bridge.outputs.sparkplug.sender import Sender
from bridge.sparkplug import qualities
from bridge.sparkplug.datatypes import OF_KIND
from bridge.sparkplug.metric import Metric, milliseconds
from bridge.sparkplug.topics import MessageType

log = logging.getLogger("sparkplug")

TOO_LARGE = "its message is larger than 4 MiB, or than the broker takes"
_GOOD = Quality.GOOD
_time_of = operator.attrgetter("timestamp")


class DevicePublisher(Observer):
    """Lives from one NBIRTH to the next."""

    def __init__(
        self, host: OutputHost, sender: Sender, devices: dict[Device, EdgeDevice], changed: Wakeup
    ) -> None:
        self.devices = devices
        self.on_skipped: Callable[[Point], None] = lambda point: None
        """Called when a point changes again before its last change has been published."""
        self._host = host
        self._sender = sender
        self._changed = changed
        self._due: dict[Device, dict[Point, None]] = {}
        self._answers: dict[Device, bool] = {}
        """The devices that are born, and whether each was said to answer."""
        self._faults: dict[Device, str] = {}
        """The devices that are dead, and why each was said to be."""
        self._too_large: set[Device] = set()
        self._not_good: set[Point] = set()
        self._published: dict[Point, tuple[Quality, Value | None]] = {}
        """Of the points that have a deadband."""

    @property
    def has_news(self) -> bool:
        return bool(self._due)

    def points_changed(self, points: Sequence[Point]) -> None:
        device = None
        due: dict[Point, None] = {}
        for point in points:
            if point.plan.deadband and not self._beyond_deadband(point):
                continue
            if point.device is not device:
                device = point.device
                due = self._due.setdefault(device, {})
            if point in due:
                self.on_skipped(point)
            due[point] = None
        self._changed.fire()

    def device_changed(self, device: Device) -> None:
        self._due.setdefault(device, {})
        self._changed.fire()

    def write_finished(self, record: WriteRecord) -> None:
        """What was written shows at the host, even if it lies within the deadband."""
        if record.point.plan.deadband:
            self._due.setdefault(record.point.device, {})[record.point] = None
            self._changed.fire()

    def release_deadbands(self) -> None:
        """Make due the changes that a deadband has held back."""
        for point, (_, value) in self._published.items():
            if point.value != value:
                self._due.setdefault(point.device, {})[point] = None

    def review_faults(self) -> None:
        """A new cause for a device that stays offline is told to no observer."""
        for device, told in self._faults.items():
            if self.fault_of(device) != told:
                self._due.setdefault(device, {})

    def fault_of(self, device: Device) -> str | None:
        if device in self._too_large:
            return TOO_LARGE
        if device.online is not False:
            return None
        return device.fault if device.bus.up else device.bus.fault

    async def give_births(self) -> None:
        for device in self.devices:
            self._host.snapshot()
            self._due[device] = {}
            self._give_birth(device)
            await self._sender.drain()

    async def catch_up(self) -> None:
        """Publish all that has changed until now, however much changes meanwhile."""
        for device in list(self._due):
            self._host.snapshot()
            points = self._due.pop(device)
            if device in self.devices:
                self._publish(device, points)
            await self._sender.drain()

    @contextmanager
    def born(self, device: Device) -> Iterator[bool]:
        """Give True if data of this device may be sent in the block, which must not await.

        Sparkplug has no data from a dead device, so one that is offline is born for the moment.
        """
        was_born = device in self._answers
        yield was_born or self._give_birth(device)
        if not was_born:
            self._publish(device, ())

    def _publish(self, device: Device, points: Iterable[Point]) -> None:
        if self.fault_of(device) is None:
            if device in self._answers:
                self._send_data(device, points)
            else:
                self._give_birth(device)
        fault = self.fault_of(device)
        entry = self.devices[device]
        dies = fault is not None and device in self._answers
        if dies or fault != self._faults.get(device):
            self._sender.send(MessageType.NDATA, None, [entry.fault(fault)])
        if dies:
            del self._answers[device]
            self._sender.send(MessageType.DDEATH, entry.id)
        if fault is None:
            self._faults.pop(device, None)
        else:
            self._faults[device] = fault

    def _give_birth(self, device: Device) -> bool:
        if device in self._too_large:
            return False
        entry = self.devices[device]
        points = entry.aliases.keys()
        self._not_good.update(points)  # A birth states every quality.
        metrics = self._metrics(entry, points)
        entry.declare(points, metrics)
        metrics.sort(key=_time_of)
        if self._send(MessageType.DBIRTH, entry, [*metrics, entry.answered(declare=True)]):
            self._answers[device] = device.online is True
        return device in self._answers

    def _send_data(self, device: Device, points: Iterable[Point]) -> None:
        entry = self.devices[device]
        # A point that a reload has just added waits for the next birth.
        metrics = self._metrics(entry, filter(entry.aliases.__contains__, points))
        metrics.sort(key=_time_of)
        if self._answers[device] != (device.online is True):
            self._answers[device] = device.online is True
            metrics.append(entry.answered())
        if metrics:
            self._send(MessageType.DDATA, entry, metrics)

    def _send(self, message_type: MessageType, entry: EdgeDevice, metrics: list[Metric]) -> bool:
        if self._sender.send(message_type, entry.id, metrics):
            return True
        log.error("%s is published as dead, because %s", entry.device.path, TOO_LARGE)
        self._too_large.add(entry.device)
        return False

    def _metrics(self, entry: EdgeDevice, points: Iterable[Point]) -> list[Metric]:
        """Date each value by its age, which a step of the host's clock cannot falsify."""
        now, utc = self._host.now(), time.time()
        aliases, not_good = entry.aliases, self._not_good
        metrics = []
        last_sampled, stamp = now, milliseconds(utc)
        for point in points:
            value, plan = point.value, point.plan
            sampled = now if value is None or point.sampled is None else point.sampled
            if sampled != last_sampled:
                last_sampled, stamp = sampled, milliseconds(utc - (now - sampled))
            metric = Metric(None, aliases[point], stamp, OF_KIND[plan.kind], value)
            # A host may keep a property until it is replaced, so the return to good is stated.
            if point.quality is not _GOOD:
                not_good.add(point)
                metric.properties = qualities.PROPERTIES[point.quality]
            elif point in not_good:
                not_good.remove(point)
                metric.properties = qualities.PROPERTIES[_GOOD]
            if plan.deadband:
                self._published[point] = point.quality, value
            metrics.append(metric)
        return metrics

    def _beyond_deadband(self, point: Point) -> bool:
        quality, value = self._published.get(point, (None, None))
        return point.has_moved_from(quality, value)
