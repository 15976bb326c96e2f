"""Where each point is to be found: the register map and the topics."""

from collections.abc import Iterator

from msgspec import Struct

from bridge.config.plan import BusPlan, DevicePlan, Plan, PointPlan
from bridge.config.settings.modbus import BIT_QUALITY, REGISTER_QUALITY

_FIVE_DIGITS = 9999


class Row(Struct, frozen=True, kw_only=True):
    """Addresses are zero-based; a reference is the one-based 4xxxx or 0xxxx of the same."""

    bus: str
    device: str
    point: str
    name: str | None
    unit_id: int | None = None
    register: int | None = None
    register_reference: str | None = None
    count: int | None = None
    type: str | None = None
    word_order: str | None = None
    register_scale: float | None = None
    quality_register: int | None = None
    bit: int | None = None
    bit_reference: str | None = None
    bit_quality_register: int | None = None
    unit: str | None
    access: str
    topic: str | None

    @property
    def path(self) -> str:
        return f"{self.bus}/{self.device}/{self.point}"


def rows(plan: Plan) -> Iterator[Row]:
    for bus in plan.buses:
        for device in bus.devices:
            for point in device.points:
                yield row(plan, bus, device, point)


def row(plan: Plan, bus: BusPlan, device: DevicePlan, point: PointPlan) -> Row:
    on_modbus = plan.modbus is not None and device.unit_id is not None
    place, bit = (point.registers, point.bit) if on_modbus else (None, None)
    return Row(
        bus=bus.key,
        device=device.key,
        point=point.key,
        name=point.name,
        unit_id=device.unit_id if place or bit is not None else None,
        register=place.address if place else None,
        register_reference=_reference("4", place.address) if place else None,
        count=place.count if place else None,
        type=place.type if place else None if bit is None else "bit",
        word_order=place.word_order
        if place and place.count > 1 and place.type != "string"
        else None,
        register_scale=place.scale if place else None,
        quality_register=REGISTER_QUALITY + place.address if place else None,
        bit=bit,
        bit_reference=None if bit is None else _reference("0", bit),
        bit_quality_register=None if bit is None else BIT_QUALITY + bit,
        unit=point.unit,
        access="read-write" if point.writable and not bus.bus.settings.read_only else "read",
        topic=plan.topic(bus.key, device.key, point.key) if plan.mqtt else None,
    )


def _reference(table: str, address: int) -> str:
    return f"{table}{address + 1:0{4 if address < _FIVE_DIGITS else 5}}"
