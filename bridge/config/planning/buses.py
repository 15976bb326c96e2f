"""One bus and its devices: from their keys to their plan."""

import math
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import msgspec

from bridge.config import registry
from bridge.config.parsing import notation
from bridge.config.parsing.decoder import as_mapping, keys_of, read_struct, read_value
from bridge.config.parsing.diagnostics import Report
from bridge.config.parsing.nodes import Mapping, Node, Scalar
from bridge.config.plan import BusPlan, DevicePlan
from bridge.config.planning import builtin_sources
from bridge.config.planning.address_conflicts import Layout
from bridge.config.planning.command_keys import check_shared_outputs
from bridge.config.planning.dependencies import Drafts, draft_points
from bridge.config.planning.points import Draft, plan_point
from bridge.config.planning.ports import Ports
from bridge.config.planning.profiles import SHIPPED, Profiles
from bridge.config.settings.addressing import RegisterSettings
from bridge.config.settings.site import DeviceKeys, SiteSettings
from bridge.config.settings.types import Key
from bridge.model import Adapter, Bus, BusSettings, Device, Timing, UserError

MAX_POINTS = 500_000
MIN_STALE_AFTER_S = 2.0
_FIRST_INPUT_REFERENCE = 10001

CachedDevices = dict[tuple[str, str], DevicePlan]
"""Devices whose points need not be read, by the keys of their buses and themselves."""


@dataclass
class Context:
    """What the buses of one site share while they are read."""

    site: SiteSettings
    registers: RegisterSettings | None
    """None if the site serves no registers."""
    report: Report
    cached: CachedDevices
    profiles: Profiles = field(init=False)
    ports: Ports = field(init=False)
    layout: Layout = field(default_factory=Layout)
    points: int = 0

    def __post_init__(self) -> None:
        self.profiles = Profiles(self.report)
        self.ports = Ports(self.report)


@dataclass(frozen=True)
class _Device:
    key: str
    block: Mapping
    keys: DeviceKeys
    drafts: Drafts
    device: Device[Any] | None
    """None if the adapter's keys are wrong."""
    cached: DevicePlan | None


def by_checked_key(listed: Mapping, what: str, report: Report) -> dict[str, Node]:
    """Return the buses or devices of a block, with their keys checked and in lower case."""
    by_key: dict[str, Node] = {}
    for text, node in listed.items.items():
        written = Scalar(node.place, text.replace("${", "$${"))
        key = read_value(Key, written, f"a {what}'s key", report) or text
        if key in by_key:
            report.error(node.place, f"duplicate key {key}: also on line {by_key[key].place.line}")
        else:
            by_key[key] = node
    return by_key


def plan_bus(key: str, block: Mapping, context: Context) -> BusPlan | None:
    """None if the bus has errors. It is checked as far as they allow."""
    report = context.report
    protocol, adapter = _adapter(key, block, report)
    if adapter is None:
        return None
    if not adapter.through_broker:
        context.ports.claim(key, block)
    before = report.errors
    settings = read_struct(adapter.bus_settings, block, key, report, ("protocol", "devices"))
    if settings:
        _check_times(settings, block, report)
    sound = report.errors == before
    listening = bool(settings and sound and adapter.only_listens(settings))
    if settings and (context.site.read_only or listening):
        settings = msgspec.structs.replace(settings, read_only=True)
    node = block.given("devices")
    listed = as_mapping(node, "devices", report) if node else None
    variables = report.inputs.variables
    devices = []
    for name, each in (by_checked_key(listed, "device", report) if listed else {}).items():
        cached = context.cached.get((key, name))
        if device := _read_device(name, each, protocol, adapter, settings, cached, context):
            devices.append(device)
    if report.inputs.variables > variables:
        report.inputs.has_variable_in_device = True
    for draft in (each for device in devices for each in device.drafts.points.values()):
        if listening and draft.settings.writable:
            draft.warn("writable", f"bus {key} only listens, so writes will be rejected")
    bus = timing = None
    if settings:
        bus = Bus(key, settings, tuple(each.device for each in devices if each.device))
        timing = _review(adapter, bus, block, devices, report) if sound else None
    plans = tuple(_plan_device(each, bus, protocol, adapter, timing, context) for each in devices)
    if bus is None or timing is None or report.errors > before:
        return None
    return BusPlan(
        key=key,
        protocol=protocol,
        bus=bus,
        devices=plans,
        write_timeout=float(bus.settings.write_timeout or timing.write_timeout),
        answer_time=timing.answer_time,
        metrics=tuple(adapter.metrics(bus)),
        through_broker=adapter.through_broker,
    )


def _adapter(key: str, block: Mapping, report: Report) -> tuple[str, Adapter[Any, Any] | None]:
    node = block.given("protocol")
    if node is None:
        known = ", ".join(registry.protocols())
        report.error(block.place, f"{key}: the key protocol is missing; installed are {known}")
    elif (protocol := read_value(str, node, "protocol", report)) is not None:
        if protocol not in registry.protocols():
            protocol = notation.choice(protocol, registry.protocols()) or protocol
        try:
            return protocol, registry.adapter_for(protocol)
        except UserError as error:
            report.error(node.place, f"{error}{report.nearest(protocol, registry.protocols())}")
    return "", None


def _check_times(settings: BusSettings, block: Mapping, report: Report) -> None:
    for key in ("timeout", "write_timeout"):
        if getattr(settings, key) in (0, math.inf):
            report.error(block.place_of(key), f"{key}: expected a time above 0, and not never")


def _read_device(
    key: str,
    node: Node,
    protocol: str,
    adapter: Adapter[Any, Any],
    bus: BusSettings | None,
    cached: DevicePlan | None,
    context: Context,
) -> _Device | None:
    report = context.report
    own = as_mapping(node, key, report)
    if own is None:
        return None
    block, points = context.profiles.apply(own, protocol, with_points=cached is None)
    context.points += len(points.items)
    if context.points > MAX_POINTS:
        if context.points - len(points.items) <= MAX_POINTS:
            report.error(own.place, f"the site has more than {MAX_POINTS:,} points")
        return None
    others = ("profile", "point_list", "points", *keys_of(adapter.device_settings))
    keys = read_struct(DeviceKeys, block, key, report, others) or DeviceKeys()
    if keys.stale_after == 0.0:
        report.error(block.place_of("stale_after"), "stale_after must be above 0, or never")
    before = report.errors
    settings = read_struct(adapter.device_settings, block, key, report, None)
    sound = report.errors == before
    describe = cache(partial(adapter.source, bus, settings)) if bus and settings else None
    drafts = draft_points(points, describe, report)
    named = cached.points if cached else [draft.settings for draft in drafts.points.values()]
    sources = dict.fromkeys(point.source for point in named)
    used = tuple(name for name in sources if name and not builtin_sources.is_builtin(name))
    device = Device(key, settings, used) if settings and sound else None
    return _Device(key, block, keys, drafts, device, cached)


def _review(
    adapter: Adapter[Any, Any],
    bus: Bus[Any, Any],
    block: Mapping,
    devices: list[_Device],
    report: Report,
) -> Timing | None:
    blocks = {device.key: device.block for device in devices}
    before = report.errors
    for problem in adapter.review(bus):
        within = blocks.get(problem.device or "", block)
        place = within.place_of(*(problem.key or "").split("."))
        tell = report.warn if problem.warning else report.error
        tell(place, f"{problem.device or bus.key}: {problem.message}")
    return adapter.timing(bus) if report.errors == before else None


def _plan_device(
    device: _Device,
    bus: Bus[Any, Any] | None,
    protocol: str,
    adapter: Adapter[Any, Any],
    timing: Timing | None,
    context: Context,
) -> DevicePlan:
    keys, drafts = device.keys, device.drafts.points
    modbus = context.registers or RegisterSettings()
    timing = replace(timing, period=cache(timing.period)) if timing and device.device else None
    ages = _stale_afters(device, timing)
    points = []
    for key, draft in drafts.items():
        feedback_age = ages.get(draft.settings.feedback or "", math.inf)
        period = _period(device, draft, timing)
        on_change = period == math.inf
        if period and not on_change and ages[key] < period:
            _warn_of_short_stale_after(device, draft, period)
        point = plan_point(draft, keys, modbus.word_order, ages[key], feedback_age, on_change)
        points.append(point)
        if keys.unit_id is not None:
            context.layout.claim(keys.unit_id, f"{bus and bus.key}/{device.key}", point, draft)
    check_shared_outputs(zip(drafts.values(), points, strict=True))
    if keys.unit_id is not None:
        context.layout.units.add(keys.unit_id)
    if device.cached:
        return device.cached
    _check_addresses(device, context)
    settings = device.device.settings if device.device else None
    events = [*(adapter.event_types(bus.settings, settings) if bus and settings else ())]
    events += [point.offered.event_type for point in points if point.offered.event_type]
    return DevicePlan(
        key=device.key,
        name=keys.name,
        identity=f"{protocol}:{getattr(settings, 'address', '')}",
        unit_id=keys.unit_id,
        on_bad=keys.on_bad or modbus.on_bad,
        write_reply=keys.write_reply,
        points=tuple(points),
        order=device.drafts.order,
        event_types=tuple(dict.fromkeys(events)),
    )


def _period(device: _Device, draft: Draft, timing: Timing | None) -> float | None:
    """How often the adapter reads a point's source. None if it does not read it."""
    source = draft.settings.source
    if not (timing and source and draft.offered.readable) or builtin_sources.is_builtin(source):
        return None
    return timing.period(device.key, source)


def _stale_afters(device: _Device, timing: Timing | None) -> dict[str, float]:
    def stale_after(draft: Draft) -> float:
        if draft.settings.stale_after:
            return draft.settings.stale_after
        period = _period(device, draft, timing)
        if period is None or timing is None:
            return math.inf
        if device.keys.stale_after and period != math.inf:
            return device.keys.stale_after
        return max(MIN_STALE_AFTER_S, 3 * period + timing.retry_time)

    return {key: stale_after(draft) for key, draft in device.drafts.points.items()}


def _warn_of_short_stale_after(device: _Device, draft: Draft, period: float) -> None:
    advice = f"the source is read every {period:.3g} s, so it will be stale between readings"
    if draft.settings.stale_after:
        draft.warn("stale_after", f"stale_after is too short: {advice}")
    else:
        place = device.block.place_of("stale_after")
        draft.report.warn(place, f"{device.key}: stale_after is too short for a point: {advice}")


def _check_addresses(device: _Device, context: Context) -> None:
    """Report addresses that no Modbus master will find where the user expects them."""
    drafts = device.drafts.points.values()
    bits = [draft for draft in drafts if draft.settings.bit is not None]
    lowest = min(bits, key=lambda draft: draft.settings.bit or 0, default=None)
    if lowest and lowest.settings.bit == _FIRST_INPUT_REFERENCE:
        lowest.warn("bit", "addresses are zero-based, so for the reference 10001 write bit: 0")
    has_unit = device.block.given("unit_id") is not None
    if has_unit and context.registers:
        return
    addresses = (draft.block.given(key) for draft in drafts for key in ("register", "bit"))
    files = {node.place.file for node in addresses if node}
    place = device.block.place
    if context.registers and files:
        # A profile's addresses may simply not be wanted. The site's own surely are.
        tell = context.report.error if place.file in files else context.report.warn
        tell(place, f"{device.key}: without a unit_id, its points are not on Modbus")
    elif any(has_unit or not Path(file).is_relative_to(SHIPPED) for file in files):
        message = "its points have addresses, but Modbus is off: add modbus: at the top level"
        context.report.warn(place, f"{device.key}: {message}", kind=message)
