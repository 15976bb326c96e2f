"""Every unit's registers and bits, kept packed so that a read is one slice."""

from collections.abc import Iterator, Sequence

from bridge.config.planning import builtin_sources
from bridge.config.settings.addressing import BIT_QUALITY, REGISTER_QUALITY
from bridge.core.output_host import OutputHost
from bridge.core.points.live import Point
from bridge.core.points.observers import Observer
from bridge.model.quality import Quality
from bridge.outputs.modbus import codec, exceptions

_OVERDUE = (Quality.STALE, Quality.OFFLINE)


class Area:
    """The registers of one unit, or its bits."""

    __slots__ = ("data", "owners", "quality", "size", "unreadable", "width")

    def __init__(self, width: int) -> None:
        self.width = width
        """Bytes an address: a bit takes a whole one."""
        self.size = 0
        self.data = bytearray()
        self.quality = bytearray()
        self.unreadable = bytearray()
        """1 at each address that a read may not touch."""
        self.owners: list[Point | None] = []

    def place(self, point: Point, address: int, count: int) -> None:
        if (more := address + count - self.size) > 0:
            self.size += more
            self.data += bytes(more * self.width)
            self.quality += bytes(more * 2)
            self.unreadable += bytes(more)
            self.owners += [None] * more
        self.owners[address : address + count] = [point] * count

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

    def whole_points(self, address: int, count: int) -> Iterator[tuple[Point, int]]:
        """The points that a write covers, with their addresses. Raises `ValueError`."""
        at, end = address, address + count
        while at < end:
            point = self.owners[at] if at < self.size else None
            if point is None:
                raise ValueError(f"no point is at address {at}")
            place = point.plan.registers if self.width == 2 else None
            if place and (place.address != at or at + place.count > end):
                raise ValueError(f"it covers only a part of {point.path}")
            yield point, at
            at += place.count if place else 1


class Unit:
    __slots__ = ("bits", "registers")

    def __init__(self) -> None:
        self.registers = Area(2)
        self.bits = Area(1)

    def read_registers(self, address: int, count: int) -> bytearray:
        if address < REGISTER_QUALITY:
            return self.registers.read(address, count)
        if address < BIT_QUALITY:
            return self.registers.read_quality(address - REGISTER_QUALITY, count)
        return self.bits.read_quality(address - BIT_QUALITY, count)


class RegisterImage(Observer):
    def __init__(self, host: OutputHost, default_unit: int | None) -> None:
        self.units: dict[int, Unit] = {}
        self.default_unit = default_unit
        self._host = host
        self.replanned()

    def replanned(self) -> None:
        snapshot = self._host.snapshot()
        units = self.units
        units.clear()
        for device in snapshot.devices():
            if device.plan.unit_id is None:
                continue
            unit = units.setdefault(device.plan.unit_id, Unit())
            for point in device.points.values():
                if place := point.plan.registers:
                    unit.registers.place(point, place.address, place.count)
                if point.plan.bit is not None:
                    unit.bits.place(point, point.plan.bit, 1)
        default = self.default_unit or (next(iter(units)) if len(units) == 1 else None)
        if default in units:
            units[0] = units[255] = units[default]
        self.points_changed(list(snapshot.points()))

    def points_changed(self, points: Sequence[Point]) -> None:
        for point in points:
            device, plan, quality = point.device.plan, point.plan, point.quality
            if device.unit_id is None:
                continue
            unit, value, unreadable = self.units[device.unit_id], point.value, False
            if value is None and device.on_bad == "hold":
                value = point.held
            elif value is None and device.on_bad == "exception":
                unreadable = quality in _OVERDUE or (quality is Quality.UNKNOWN and _is_read(point))
            if place := plan.registers:
                data, own_quality = codec.encode_if_fits(place, value), quality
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
    """An output that was never commanded, or an event that never came, is no fault."""
    return not point.plan.assumed and not builtin_sources.is_builtin(point.plan.source or "")
