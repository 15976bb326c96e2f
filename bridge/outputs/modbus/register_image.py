"""Every unit's registers and bits, kept packed so that a read is one slice."""

import math
from collections.abc import Callable, Iterator, Sequence

from bridge.config.plan import DevicePlan
from bridge.config.planning import builtin_sources
from bridge.config.settings.addressing import BIT_QUALITY, REGISTER_QUALITY
from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device, Point
from bridge.core.points.observers import Observer
from bridge.core.points.replanning import Replanning
from bridge.model import Kind
from bridge.model.quality import Quality
from bridge.model.rounding import FLOAT32_MAX
from bridge.outputs.modbus import codec, exceptions

_OVERDUE = (Quality.STALE, Quality.OFFLINE)
_SPARE_ADDRESSES = 256
"""An area grows in steps of this many, because growing is slow."""
_LOWEST = -FLOAT32_MAX


class Area:
    """The registers of one unit, or its bits."""

    __slots__ = ("data", "inside", "owners", "quality", "size", "unreadable", "width")

    def __init__(self, width: int) -> None:
        self.width = width
        """The bytes that an address takes in `data`. A bit takes a whole one."""
        self.size = 0
        self.data = bytearray()
        self.quality = bytearray()
        self.unreadable = bytearray()
        """1 at each address that a read may not touch."""
        self.inside = bytearray(1)
        """1 at each address that continues a number. It has one more entry, for the end."""
        self.owners: list[Point | None] = []

    def grow_to(self, size: int) -> None:
        more = size - self.size
        if more > 0:
            self.size = size
            self.data += bytes(more * self.width)
            self.quality += bytes(more * 2)
            self.unreadable += bytes(more)
            self.inside += bytes(more)
            self.owners += [None] * more

    def place(self, point: Point, address: int, count: int) -> None:
        """Call `trim` after the last point has been placed."""
        if address + count > self.size:
            self.grow_to(address + count + _SPARE_ADDRESSES)
        self.owners[address : address + count] = [point] * count
        if point.plan.kind is not Kind.TEXT:
            self.inside[address + 1 : address + count] = b"\1" * (count - 1)

    def remove(self, point: Point, address: int, count: int) -> None:
        """Leave a gap where the point was, if it is there. `trim` drops the gaps at the end."""
        if address < self.size and self.owners[address] is point:
            self.owners[address : address + count] = [None] * count
            self.inside[address : address + count] = bytes(count)
            self.data[address * self.width : (address + count) * self.width] = bytes(
                count * self.width
            )
            self.quality[2 * address : 2 * (address + count)] = bytes(2 * count)
            self.unreadable[address : address + count] = bytes(count)

    def trim(self) -> None:
        size = self.size
        while size and self.owners[size - 1] is None:
            size -= 1
        self.size = size
        del self.data[size * self.width :], self.quality[2 * size :], self.unreadable[size:]
        del self.inside[size + 1 :], self.owners[size:]

    def holds_whole_points(self, address: int, count: int) -> bool:
        """Whether these addresses all exist, and cut no number in two."""
        end = address + count
        return address >= 0 and end <= self.size and not (self.inside[address] or self.inside[end])

    def set(self, address: int, data: bytes, quality: Quality, unreadable: bool) -> None:
        start = address * self.width
        self.data[start : start + len(data)] = data
        if self.quality[2 * address + 1] != quality or self.unreadable[address] != unreadable:
            count = len(data) // self.width
            self.quality[2 * address : 2 * (address + count)] = bytes((0, quality)) * count
            self.unreadable[address : address + count] = bytes((unreadable,)) * count

    def read(self, address: int, count: int) -> bytearray:
        end = address + count
        if end > self.size:
            raise exceptions.Refusal(exceptions.ILLEGAL_ADDRESS)
        if self.unreadable.find(1, address, end) >= 0:
            unreachable = any(
                point
                and self.unreadable[at]
                and not point.device.bus.up
                and point.device.bus.reported
                for at, point in enumerate(self.owners[address:end], address)
            )
            raise exceptions.Refusal(exceptions.NO_PATH if unreachable else exceptions.NO_RESPONSE)
        return self.data[address * self.width : end * self.width]

    def read_quality(self, address: int, count: int) -> bytearray:
        if address + count > self.size:
            raise exceptions.Refusal(exceptions.ILLEGAL_ADDRESS)
        return self.quality[2 * address : 2 * (address + count)]

    def covered(self, address: int, count: int) -> Iterator[tuple[Point | None, int]]:
        """Yield each point that a write covers, or None for a gap, with its address.

        Raises `ValueError` if the write covers only a part of a point.
        """
        at, end = address, address + count
        while at < end:
            point = self.owners[at] if at < self.size else None
            place = point.plan.registers if point and self.width == 2 else None
            if point and place and (place.address != at or at + place.count > end):
                raise ValueError(f"it covers only a part of {point.path}")
            yield point, at
            at += place.count if place else 1


class Unit:
    """All that one unit id holds."""

    __slots__ = ("bits", "registers")

    def __init__(self) -> None:
        self.registers = Area(2)
        self.bits = Area(1)

    def place(self, point: Point) -> None:
        if place := point.plan.registers:
            self.registers.place(point, place.address, place.count)
        if point.plan.bit is not None:
            self.bits.place(point, point.plan.bit, 1)

    def remove(self, point: Point) -> None:
        if place := point.plan.registers:
            self.registers.remove(point, place.address, place.count)
        if point.plan.bit is not None:
            self.bits.remove(point, point.plan.bit, 1)

    @property
    def readable_bits(self) -> int:
        """Many masters read bits by the word, so a read may run on to the next multiple of 16."""
        return 16 * math.ceil(self.bits.size / 16)

    def read_bits(self, address: int, count: int) -> bytearray:
        if address + count > self.readable_bits:
            raise exceptions.Refusal(exceptions.ILLEGAL_ADDRESS)
        mapped = min(count, self.bits.size - address)
        values = self.bits.read(address, mapped) if mapped > 0 else bytearray()
        return values.ljust(count, b"\0")

    def read_registers(self, address: int, count: int) -> bytearray:
        if address < REGISTER_QUALITY:
            return self.registers.read(address, count)
        if address < BIT_QUALITY:
            return self.registers.read_quality(address - REGISTER_QUALITY, count)
        return self.bits.read_quality(address - BIT_QUALITY, count)


class RegisterImage(Observer):
    """The units of the site's devices. It follows every change of their points."""

    def __init__(self, host: OutputHost, default_unit: int | None) -> None:
        self.units: dict[int, Unit] = {}
        self.on_change: Callable[[], None] = lambda: None
        self._default_unit = default_unit
        self._host = host
        self._placed: dict[Device, DevicePlan] = {}
        """The plan by which the points of each device have been placed."""
        self.replanned(Replanning(new=list(host.snapshot().points())))

    def set_default_unit(self, unit_id: int | None) -> None:
        self._default_unit = unit_id
        self._list_units()

    def replanned(self, change: Replanning) -> None:
        moved = [
            point
            for device in change.edited_devices
            if _placing(self._placed[device]) != _placing(device.plan)
            for point in device.points.values()
        ]
        for point in (*change.gone, *moved):
            placed = self._placed.get(point.device)
            if placed and placed.unit_id is not None:
                self.units[placed.unit_id].remove(point)
        self._placed = {device: device.plan for device in self._host.snapshot().devices()}
        self._list_units()
        new = [*change.new, *moved]
        for point in new:
            if point.device.plan.unit_id is not None:
                self.units[point.device.plan.unit_id].place(point)
        for unit in self.units.values():
            unit.registers.trim()
            unit.bits.trim()
        self.points_changed(new)

    def _list_units(self) -> None:
        units = {
            plan.unit_id: self.units.get(plan.unit_id) or Unit()
            for plan in self._placed.values()
            if plan.unit_id is not None
        }
        default = self._default_unit
        if default is None and len(units) == 1:
            (default,) = units
        if default in units:
            units[0] = units[255] = units[default]
        self.units = units
        self.on_change()

    def points_changed(self, points: Sequence[Point]) -> None:
        self.on_change()
        device = unit = None
        for point in points:
            if point.device is not device:
                device = point.device
                unit = None if device.plan.unit_id is None else self.units[device.plan.unit_id]
            if unit is None:
                continue
            place, value = point.plan.registers, point.value
            # Nearly always only a float32 has a new value. That case is written out, for speed.
            if place and type(value) is float and place.is_plain_float32:
                area, start = unit.registers, 2 * place.address
                if area.quality[start + 1] == point.quality and _LOWEST <= value <= FLOAT32_MAX:
                    codec.PLAIN_FLOAT32.pack_into(area.data, start, value)
                    continue
            _show(unit, point)

    def device_changed(self, device: Device) -> None:
        if device.bus.plan.through_broker:
            self.points_changed([each for each in device.points.values() if each.value is None])


def _placing(plan: DevicePlan) -> tuple[object, ...]:
    """The keys of a device on which the registers of all its points depend."""
    return plan.unit_id, plan.on_bad


def _show(unit: Unit, point: Point) -> None:
    plan, quality, on_bad = point.plan, point.quality, point.device.plan.on_bad
    value = point.value
    unreadable = False
    if value is None and on_bad == "hold":
        value = point.held
    elif value is None and on_bad == "exception":
        unreadable = quality in _OVERDUE or (quality is Quality.UNKNOWN and _is_read(point))
    if place := plan.registers:
        data = None if value is None else codec.encode_if_fits(place, value)
        own_quality = quality
        if data is None:
            data = codec.marker(place)
            if point.value is not None:
                own_quality = Quality.INVALID
        unit.registers.set(place.address, data, own_quality, unreadable)
    if plan.bit is not None:
        unit.bits.set(plan.bit, b"\1" if value else b"\0", quality, unreadable)


def reads_as_marker(point: Point) -> bool:
    """Whether its registers hold the marker for want of a value that fits them."""
    value = point.value
    if value is None and point.device.plan.on_bad == "hold":
        value = point.held
    place = point.plan.registers
    return place is not None and codec.encode_if_fits(place, value) is None


def _is_read(point: Point) -> bool:
    """An output that was never commanded, or an event that never came, is no fault.

    A hub cannot tell those from other points. There it is what an online device leaves unknown.
    """
    if point.device.bus.plan.through_broker and point.device.online:
        return False
    return not point.plan.assumed and not builtin_sources.is_builtin(point.plan.source or "")
