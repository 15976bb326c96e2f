"""What a reload changes in the table.

A bus is restarted, with new objects throughout, only if its adapter has to be told something new.
On any other bus, each point that has changed is replaced by a new object, and the rest are kept.
"""

from dataclasses import dataclass, field, replace

from msgspec import structs

from bridge.config.plan import BusPlan, DevicePlan
from bridge.core.points.live import Bus, Device, Point


@dataclass
class Replanning:
    """What has left the table, and what has joined it. A path may be in both."""

    gone: list[Point] = field(default_factory=list)
    new: list[Point] = field(default_factory=list)
    gone_devices: list[Device] = field(default_factory=list)
    new_devices: list[Device] = field(default_factory=list)
    edited_devices: list[Device] = field(default_factory=list)
    """These have stayed, and have another plan."""

    @property
    def is_empty(self) -> bool:
        return not (self.gone_devices or self.new_devices or self.edited_devices)

    def remove_bus(self, bus: Bus) -> None:
        for device in bus.devices.values():
            self.gone_devices.append(device)
            self.gone += device.points.values()

    def add_bus(self, bus: Bus) -> None:
        for device in bus.devices.values():
            self.new_devices.append(device)
            self.new += device.points.values()


class DeviceEdit:
    """The points that a device will have under another plan. Making it changes nothing."""

    def __init__(self, device: Device, plan: DevicePlan) -> None:
        self.device = device
        self.plan = plan
        self.points: dict[str, Point] = {}
        self.new: list[Point] = []
        left = dict(device.points)
        for wanted in plan.points:
            point = left.get(wanted.key)
            if point and (point.plan is wanted or point.plan == wanted):
                del left[wanted.key]
            else:
                point = Point(device, wanted)
                self.new.append(point)
            self.points[wanted.key] = point
        self.gone = list(left.values())
        self.sources = {point.plan.source for point in (*self.gone, *self.new)}
        """The sources whose points change."""


def edits_of(bus: Bus, plan: BusPlan) -> list[DeviceEdit]:
    """Compare the devices of a bus that `needs_restart` has passed."""
    pairs = zip(bus.devices.values(), plan.devices, strict=True)
    return [DeviceEdit(device, wanted) for device, wanted in pairs if device.plan != wanted]


def needs_restart(old: BusPlan | None, new: BusPlan | None) -> bool:
    """Whether the bus's keys, its devices' protocol keys or the sources in use have changed."""
    if old is None or new is None:
        return True
    if _without_devices(old) != _without_devices(new):
        return True
    if len(old.bus.devices) != len(new.bus.devices):
        return True
    for before, after in zip(old.bus.devices, new.bus.devices, strict=True):
        if before == after:
            continue
        is_same = (before.key, before.settings) == (after.key, after.settings)
        if not is_same or set(before.sources) != set(after.sources):
            return True
    return False


def _without_devices(plan: BusPlan) -> BusPlan:
    return structs.replace(plan, devices=(), bus=replace(plan.bus, devices=()))
