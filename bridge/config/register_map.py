"""Where each point is to be found: the register map and the topics."""

from collections.abc import Iterator

from msgspec import Struct

from bridge.config.plan import BusPlan, DevicePlan, Plan, PointPlan, Registers
from bridge.config.settings.addressing import (
    BIT_QUALITY,
    REGISTER_QUALITY,
    RegisterSettings,
    TopicSettings,
)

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
    host: str | None = None
    port: int | None = None
    marker: str | None = None
    """What the register reads as while the point has no value."""
    on_bad: str | None = None
    min: float | None = None
    max: float | None = None
    step: float | None = None
    timeout_s: float | None = None
    """The longest that a master waits for the reply to a write."""
    states: str | None = None
    """The names of the values, as in `0=stopped; 1=running`."""

    @property
    def path(self) -> str:
        return f"{self.bus}/{self.device}/{self.point}"


def rows(plan: Plan, host: str | None = None) -> Iterator[Row]:
    for bus in plan.buses:
        for device in bus.devices:
            for point in device.points:
                yield row(plan, bus, device, point, host)


def row(
    plan: Plan, bus: BusPlan, device: DevicePlan, point: PointPlan, host: str | None = None
) -> Row:
    modbus = plan.output(RegisterSettings)
    on_modbus = modbus is not None and device.unit_id is not None
    place = point.registers if on_modbus else None
    bit = point.bit if on_modbus else None
    placed = place is not None or bit is not None
    has_word_order = place is not None and place.count > 1 and place.type != "string"
    bit_type = None if bit is None else "bit"
    writable = _is_writable(bus, point)
    return Row(
        bus=bus.key,
        device=device.key,
        point=point.key,
        name=point.name,
        unit_id=device.unit_id if placed else None,
        register=place.address if place else None,
        register_reference=register_reference(place.address) if place else None,
        count=place.count if place else None,
        type=place.type if place else bit_type,
        word_order=place.word_order if place and has_word_order else None,
        register_scale=place.scale if place else None,
        quality_register=REGISTER_QUALITY + place.address if place else None,
        bit=bit,
        bit_reference=None if bit is None else bit_reference(bit),
        bit_quality_register=None if bit is None else BIT_QUALITY + bit,
        unit=point.unit,
        access="read-write" if writable else "read",
        topic=plan.topic(bus.key, device.key, point.key) if plan.output(TopicSettings) else None,
        host=host if placed else None,
        port=modbus.listen.port if modbus and placed else None,
        marker=_marker(place) if place else None,
        on_bad=device.on_bad if placed else None,
        min=point.min if writable else None,
        max=point.max if writable else None,
        step=point.step if writable else None,
        timeout_s=reply_time(plan, bus, device, point),
        states=str(point.states) if point.states else None,
    )


def reply_time(plan: Plan, bus: BusPlan, device: DevicePlan, point: PointPlan) -> float | None:
    """How long a write to this point can keep a Modbus master waiting; None if it cannot."""
    placed = device.unit_id is not None and (point.registers or point.bit is not None)
    waits = _is_writable(bus, point) and device.write_reply == "done"
    if plan.output(RegisterSettings) and placed and waits:
        return round(bus.write_reply_time, 1)
    return None


def _is_writable(bus: BusPlan, point: PointPlan) -> bool:
    return point.writable and not bus.bus.settings.read_only


def _marker(place: Registers) -> str:
    if place.type == "string":
        return "empty"
    if place.type.startswith("float"):
        return "NaN"
    bits = 16 * place.count
    if place.type.startswith("int"):
        return str(-(1 << (bits - 1)))
    return str((1 << bits) - 1)


def register_reference(address: int) -> str:
    return _reference("4", address)


def bit_reference(address: int) -> str:
    return _reference("0", address)


def _reference(table: str, address: int) -> str:
    return f"{table}{address + 1:0{4 if address < _FIVE_DIGITS else 5}}"
