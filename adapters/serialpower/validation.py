"""Mistakes that span settings."""

import math
from collections import defaultdict
from collections.abc import Iterator

from adapters.kit import PortKind, port_kind
from adapters.serialpower import sources
from adapters.serialpower.protocol import capacity
from adapters.serialpower.settings import Call, Network, SerialPowerSettings
from bridge.model import Problem

DOCUMENTED_BAUDS = (2400, 4800)


def problems(bus: Network) -> Iterator[Problem]:
    settings = bus.settings
    yield from _line_problems(settings)
    time_problems = list(capacity.setting_problems(settings))
    yield from time_problems
    if settings.ids is None:
        yield Problem(
            "ids is missing. The protocol's document gives no numbers for the system processes: "
            "`fieldbridge serialpower ids FILE.bas` prints the block from your nodes' source"
        )
        return
    yield from _id_problems(settings)
    yield from _source_problems(bus)
    yield from _output_problems(bus)
    yield from _manager_problems(settings)
    yield from _query_problems(bus)
    if all(problem.warning for problem in time_problems):
        yield from capacity.poll_problems(bus)


def _line_problems(settings: SerialPowerSettings) -> Iterator[Problem]:
    kind = port_kind(settings.port)
    lack = {
        PortKind.SOCKET: "socket:// carries bytes only",
        PortKind.RFC2217: "rfc2217:// takes 50 ms or more to switch a signal",
    }.get(kind)
    if lack and settings.interrupt_as == "break":
        yield Problem(f"{lack}: set interrupt_as: zero_byte", key="interrupt_as")
    if settings.driver_enable and settings.mode != "master":
        yield Problem("only the master powers the line: remove driver_enable", key="driver_enable")
    elif settings.driver_enable and lack:
        yield Problem(f"{lack}: driver_enable needs a local port", key="driver_enable")
    elif settings.driver_enable and settings.rs485:
        message = "rs485 and driver_enable both switch RTS: keep driver_enable to power the line"
        yield Problem(message, key="rs485")
    if settings.baud not in DOCUMENTED_BAUDS:
        message = f"SerialPower runs at 2400 or 4800 baud; is {settings.baud} right?"
        yield Problem(message, key="baud", warning=True)
    if settings.timeout is not None:
        message = "timeout has no effect here: timing.slot is the time for a reply"
        yield Problem(message, key="timeout", warning=True)


def _id_problems(settings: SerialPowerSettings) -> Iterator[Problem]:
    owners: dict[int, str] = {}
    for name, number in settings.system.by_name().items():
        if (owner := owners.setdefault(number, name)) != name:
            yield Problem(f"{name} and {owner} are both {number}", key=f"ids.{name}")
        elif number in settings.user_range:
            yield Problem(f"user_ids includes {number}, which is {name}", key="user_ids")
    if settings.user_ids and not settings.user_range:
        yield Problem("user_ids is [first, last], in that order", key="user_ids")
    if settings.user_ids is None and settings.mode == "master":
        yield Problem("a master needs user_ids: [first, last], the IDs to roam", key="mode")
    if settings.process_id in owners:
        taken = owners[settings.process_id]
        yield Problem(f"process_id {settings.process_id} is already {taken}", key="process_id")
    if settings.mode == "node":
        if settings.process_id is None:
            yield Problem("a node needs process_id, an ID that no process has", key="mode")
        elif settings.user_range and settings.process_id not in settings.user_range:
            message = f"the master does not roam for {settings.process_id}: it is not in user_ids"
            yield Problem(message, key="process_id", warning=settings.plug_and_play)
    needs_roam = settings.plug_and_play and settings.mode != "listen"
    if needs_roam and settings.system.roam_plug_and_play is None:
        yield Problem("plug_and_play needs ids.roam_plug_and_play", key="plug_and_play")


def _source_problems(bus: Network) -> Iterator[Problem]:
    settings = bus.settings
    system = settings.system.by_number()
    for device in bus.devices:
        for source in device.sources:
            part = sources.parse(source)
            name = system.get(part.process)
            calls_led = part.prefix == "to" and name == "flash_led" and settings.mode == "node"
            if name and not calls_led:
                yield Problem(f"{source}: {part.process} is {name}", device.key, "points")
            elif part.process == settings.process_id and settings.mode != "listen":
                message = f"{source}: {part.process} is process_id, the bridge itself"
                yield Problem(message, device.key, "points")
            elif part.destination in system:
                called = system[part.destination]
                if called != "flash_led" or part.name != "event":
                    message = f"{source}: a call to {called} is no measurement"
                    yield Problem(message, device.key, "points")
            elif part.prefix == "from" and _never_gets_slots(settings, part.process):
                message = f"{source}: {part.process} is not in user_ids"
                yield Problem(message, device.key, "points", warning=True)


def _never_gets_slots(settings: SerialPowerSettings, process: int) -> bool:
    known = (*settings.user_range, *settings.manager.register)
    return settings.mode == "master" and process not in known


def _output_problems(bus: Network) -> Iterator[Problem]:
    outputs = sources.used(bus, "to")
    owners: dict[int, set[int]] = defaultdict(set)
    overlapping: dict[int, str] = {}
    for key, part in outputs:
        if not owners[part.process].isdisjoint(part.positions):
            overlapping[part.process] = key
        owners[part.process].update(part.positions)
    for process, key in overlapping.items():
        message = f"outputs to {process} overlap: writing one leaves the other's value outdated"
        yield Problem(message, key, "points", warning=True)
    if outputs and bus.settings.mode == "master" and bus.settings.process_id is None:
        yield Problem("to.<id> sources need process_id, to name as their caller", key="mode")
    for device in bus.devices:
        names = [
            sources.byte_source(part.process, position)
            for key, part in outputs
            if key == device.key
            for position in part.positions
        ]
        for name in device.settings.initial:
            if name not in names:
                known = ", ".join(dict.fromkeys(names)) or "it has none"
                message = f"initial: {name} is no byte of this device's outputs ({known})"
                yield Problem(message, device.key, "initial")


def _manager_problems(settings: SerialPowerSettings) -> Iterator[Problem]:
    manager, system = settings.manager, settings.system.by_number()
    for process in manager.register:
        if process in system or process == settings.process_id:
            message = f"{process} is {system.get(process, 'process_id, the bridge itself')}"
            yield Problem(message, key="manager.register")
    if manager.register and settings.mode == "listen":
        yield Problem("a listener cannot register processes", key="manager.register")
    elif manager.register and settings.read_only and settings.mode == "node":
        message = "a read_only node does not register other processes"
        yield Problem(message, key="manager.register", warning=True)
    yield from _call_problems(settings, manager.configure, None, "manager.configure")


def _query_problems(bus: Network) -> Iterator[Problem]:
    outputs = {part.process for _, part in sources.used(bus, "to")}
    for device in bus.devices:
        query = device.settings.query
        yield from _call_problems(bus.settings, query, device.key, "query")
        if query and device.settings.poll == math.inf:
            yield Problem("a query is sent every poll, which cannot be never", device.key, "poll")
        for process in sorted(outputs.intersection(call.to for call in query)):
            message = f"the query and an output both call {process}: the query may undo a write"
            yield Problem(message, device.key, "query", warning=True)


def _call_problems(
    settings: SerialPowerSettings, calls: tuple[Call, ...], device: str | None, key: str
) -> Iterator[Problem]:
    if not calls:
        return
    if settings.mode == "listen":
        yield Problem(f"a listener sends nothing: remove {key}", device, key)
    elif settings.process_id is None:
        yield Problem(f"{key} needs process_id, to name as its caller", device, key)
    elif settings.read_only:
        message = f"{key} is not sent on a read_only bus, since a message can change a node"
        yield Problem(message, device, key, warning=True)
    system = settings.system.by_number()
    for call in calls:
        if call.to in system or call.to == settings.process_id:
            name = system.get(call.to, "process_id, the bridge itself")
            yield Problem(f"{key} cannot call {call.to}, which is {name}", device, key)
        if len(call.data) > settings.data_bytes:
            message = (
                f"{key} has {len(call.data)} bytes of data, but data_bytes is {settings.data_bytes}"
            )
            yield Problem(message, device, key)
        if call.after > capacity.LONGEST_TIME_S:
            yield Problem(f"after can be {capacity.LONGEST_TIME_S:g}s at most", device, key)
