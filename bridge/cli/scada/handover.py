"""A site as a Modbus master sees it: where to connect, how long to wait, and every tag."""

import ipaddress
import math
import re
import socket
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from bridge.config.plan import BusPlan, DevicePlan, Plan, PointPlan
from bridge.config.settings.addressing import OnBad, WordOrder
from bridge.model import UserError
from bridge.outputs.modbus.settings import ModbusSettings

BIT = "bit"
_HOST = re.compile(r"[A-Za-z0-9_.-]+|[0-9A-Fa-f:.]+")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_MAX_NAMED = 8


@dataclass(frozen=True, kw_only=True)
class Tag:
    """One place on Modbus. A boolean that has both a bit and a register is only its bit here."""

    bus: BusPlan
    device: DevicePlan
    point: PointPlan
    unit_id: int
    address: int
    """Counted from zero."""
    type: str
    """A register type, or `BIT`."""
    count: int = 1
    word_order: WordOrder = "ABCD"
    """Always ABCD for a tag to which no order applies."""
    register_scale: float = 1.0

    @property
    def path(self) -> str:
        return f"{self.bus.key}/{self.device.key}/{self.point.key}"

    @property
    def label(self) -> str:
        """The user's name for the point, on one line."""
        return one_line(self.point.name or "")

    @property
    def unit(self) -> str:
        return one_line(self.point.unit or "")

    @property
    def writable(self) -> bool:
        return self.point.writable and not self.bus.bus.settings.read_only

    @property
    def has_word_order(self) -> bool:
        return self.count > 1 and self.type != "string"

    @property
    def is_integer(self) -> bool:
        return "int" in self.type or self.type.startswith("bcd")


@dataclass(frozen=True, kw_only=True)
class Handover:
    site: str
    host: str
    port: int
    tags: tuple[Tag, ...]
    warnings: tuple[str, ...]
    """What stands in the way of any master on another machine."""

    @property
    def address(self) -> str:
        """The host and the port, as a URL writes them."""
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def timeout(self) -> int:
        """The whole seconds for which a master must wait for the slowest write, and at least 1."""
        waits = [tag.bus.write_reply_time for tag in self.tags if waits_for_bus(tag)]
        return math.ceil(max(waits, default=1))


@dataclass
class Export:
    """One product's import files, and what the user must know beside them."""

    files: dict[str, bytes] = field(default_factory=dict)
    """By a word that tells them apart. A product that takes one file leaves the word empty."""
    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn(self, tags: Iterable[Tag], message: str) -> None:
        """Add a warning that names these tags, unless there are none."""
        paths = [tag.path for tag in tags]
        if len(paths) > _MAX_NAMED:
            paths[_MAX_NAMED:] = [f"and {len(paths) - _MAX_NAMED:,} more"]
        if paths:
            self.warnings.append(f"{message}: {', '.join(paths)}")

    def leave_out(self, tags: Iterable[Tag], unfit: Callable[[Tag], bool], why: str) -> list[Tag]:
        """Return the tags that the product can express, and warn of the others."""
        tags = list(tags)
        self.warn(filter(unfit, tags), f"Left out, because {why}")
        return [tag for tag in tags if not unfit(tag)]

    def advise_on_bad(self, tags: Iterable[Tag], suitable: OnBad, why: str) -> None:
        self.steps.append(f"In the site file, use `on_bad: {suitable}`. {why}")
        others = {f"{t.bus.key}/{t.device.key}" for t in tags if t.device.on_bad != suitable}
        if others:
            named = ", ".join(sorted(others)[:_MAX_NAMED])
            more = ", ..." if len(others) > _MAX_NAMED else ""
            self.warnings.append(f"These devices do not have `on_bad: {suitable}`: {named}{more}")

    def advise_on_markers(self, tags: Iterable[Tag]) -> None:
        """For a product that takes every integer for a number."""
        if any(tag.is_integer for tag in tags):
            self.steps.append(
                "An integer without a value reads as its marker: all ones if it is unsigned, such "
                "as 65535, and else the lowest number, such as -32768. This product shows that as "
                "a number, so give such tags an alarm limit, or use float32."
            )


def hand_over(plan: Plan, host: str | None) -> Handover:
    """`host` is the name under which the master reaches the bridge. Raises `UserError`."""
    modbus = plan.output(ModbusSettings)
    if modbus is None:
        raise UserError(f"{plan.path} has no `modbus` block, so a SCADA has nothing to read")
    tags = tuple(_tags(plan))
    if not tags:
        raise UserError(f"{plan.path} has no point with a unit_id and a register or bit")
    return Handover(
        site=plan.name,
        host=choose_host(modbus, host),
        port=modbus.listen.port,
        tags=tags,
        warnings=tuple(_obstacles(modbus, host, tags)),
    )


def choose_host(modbus: ModbusSettings, given: str | None) -> str:
    if given is not None:
        host = given.removeprefix("[").removesuffix("]")
        if not _HOST.fullmatch(host) or host.count(":") == 1:
            raise UserError(f"--host: expected a name or an address with no port; not {given!r}")
        return host
    return socket.gethostname() if _listens_everywhere(modbus) else modbus.listen.host


def waits_for_bus(tag: Tag) -> bool:
    """Whether the reply to a write of this tag waits until its bus has answered."""
    return tag.writable and tag.device.write_reply == "done"


def usual_word_order(tags: Iterable[Tag]) -> WordOrder:
    """The order that most of these tags have, for a product that knows one for each device."""
    orders = Counter(tag.word_order for tag in tags if tag.has_word_order)
    return orders.most_common(1)[0][0] if orders else "ABCD"


def by_unit(tags: Iterable[Tag]) -> dict[int, list[Tag]]:
    units: dict[int, list[Tag]] = {}
    for tag in sorted(tags, key=lambda tag: tag.unit_id):
        units.setdefault(tag.unit_id, []).append(tag)
    return units


def one_line(text: str) -> str:
    return _CONTROLS.sub(" ", text)


def _tags(plan: Plan) -> Iterator[Tag]:
    for bus in plan.buses:
        for device in bus.devices:
            for point in device.points:
                if tag := _tag(bus, device, point):
                    yield tag


def _tag(bus: BusPlan, device: DevicePlan, point: PointPlan) -> Tag | None:
    if device.unit_id is None:
        return None
    if point.bit is not None:
        return Tag(
            bus=bus, device=device, point=point, unit_id=device.unit_id, address=point.bit, type=BIT
        )
    place = point.registers
    if place is None:
        return None
    ordered = place.count > 1 and place.type != "string"
    return Tag(
        bus=bus,
        device=device,
        point=point,
        unit_id=device.unit_id,
        address=place.address,
        type=place.type,
        count=place.count,
        word_order=place.word_order if ordered else "ABCD",
        register_scale=place.scale,
    )


def _obstacles(modbus: ModbusSettings, host: str | None, tags: Iterable[Tag]) -> Iterator[str]:
    if _is_loopback(modbus.listen.host):
        yield (
            f"The bridge listens on {modbus.listen}, which only its own machine can reach. "
            f"For a SCADA elsewhere, set `modbus.listen: 0.0.0.0:{modbus.listen.port}`."
        )
    elif host is None and _listens_everywhere(modbus):
        yield "The host is this machine's name. If the SCADA knows it by another, give --host."
    only_local_writers = all(each.network.is_loopback for each in modbus.allow_write)
    if only_local_writers and any(tag.writable for tag in tags):
        yield "No other machine may write. Add the SCADA's address to `modbus.allow_write`."
    if modbus.tls and modbus.tls.listen is None:
        yield "The port takes only TLS, and the file is for plain Modbus TCP: see `tls.listen`."


def _listens_everywhere(modbus: ModbusSettings) -> bool:
    return modbus.listen.host in ("0.0.0.0", "::")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
