"""What a SerialPower network can do in the time it has, and mistakes that span settings."""

import math
from collections.abc import Iterator

import msgspec

from adapters.kit import PortKind, port_kind
from adapters.serialpower import pace, sources
from adapters.serialpower.settings import Network, SerialPowerSettings
from bridge.model import Problem, Timing

DOCUMENTED_BAUDS = (2400, 4800)
LONGEST_TIME_S = 60.0
SHORTEST_WRITE_TIMEOUT_S = 2.0
TURNS_PER_WRITE_TIMEOUT = 8
CYCLES_PER_WRITE_TIMEOUT = 3
ECHO_WAIT_S = 0.2


def problems(bus: Network) -> Iterator[Problem]:
    settings = bus.settings
    yield from _line_problems(settings)
    yield from _time_problems(settings)
    if settings.ids is None:
        yield Problem(
            "ids is missing. The protocol's document gives no numbers for the system processes: "
            "`fieldbridge serialpower ids FILE.bas` prints the block from your nodes' source"
        )
        return
    yield from _id_problems(settings)
    yield from _source_problems(bus)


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
    if settings.baud not in DOCUMENTED_BAUDS:
        message = f"SerialPower runs at 2400 or 4800 baud; is {settings.baud} right?"
        yield Problem(message, key="baud", warning=True)
    if settings.timeout is not None:
        message = "timeout has no effect here: timing.slot is the time for a reply"
        yield Problem(message, key="timeout", warning=True)


def _time_problems(settings: SerialPowerSettings) -> Iterator[Problem]:
    timing = settings.timing
    if not 0 < settings.roam_interval < math.inf:
        yield Problem("roam_interval must be above 0, and not never", key="roam_interval")
    for name, seconds in msgspec.structs.asdict(timing).items():
        if seconds > LONGEST_TIME_S:
            yield Problem(f"{name} can be {LONGEST_TIME_S:g}s at most", key=f"timing.{name}")
            return
    if timing.interrupt < (character := pace.character(settings)):
        message = f"interrupt must last a character: {math.ceil(character * 1000)}ms or more"
        yield Problem(message, key="timing.interrupt")
    if timing.slot <= (needed := pace.message(settings) + timing.latency):
        yield Problem(
            f"slot must be above {math.ceil(needed * 1000)}ms, to hold the interrupt, four bytes "
            f"at {settings.baud} baud and the adapter's latency",
            key="timing.slot",
        )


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
    outputs: dict[int, list[tuple[str, sources.Part]]] = {}
    for device in bus.devices:
        for source in device.sources:
            part = sources.parse(source)
            name = system.get(part.process)
            calls_led = part.way == "to" and name == "flash_led" and settings.mode == "node"
            if name and not calls_led:
                yield Problem(f"{source}: {part.process} is {name}", device.key, "points")
            elif part.process == settings.process_id and settings.mode != "listen":
                message = f"{source}: {part.process} is process_id, the bridge itself"
                yield Problem(message, device.key, "points")
            elif part.way == "to":
                outputs.setdefault(part.process, []).append((device.key, part))
            elif settings.mode == "master" and part.process not in settings.user_range:
                message = f"{source}: {part.process} is not in user_ids"
                yield Problem(message, device.key, "points", warning=True)
    for process, users in outputs.items():
        names = [part.name for _, part in users]
        if len(names) > 1 and sorted(names) != ["high", "low"]:
            message = f"outputs to {process} overlap: writing one leaves the other's value outdated"
            yield Problem(message, users[-1][0], "points", warning=True)
    if outputs and settings.mode == "master" and settings.process_id is None:
        yield Problem("to.<id> sources need process_id, to name as their caller", key="mode")


def timing(bus: Network) -> Timing:
    settings = bus.settings
    periods = {device.key: pace.period(bus, device.settings) for device in bus.devices}
    wait = TURNS_PER_WRITE_TIMEOUT * pace.turn(settings)
    if settings.mode == "node":
        wait = CYCLES_PER_WRITE_TIMEOUT * pace.cycle(bus)
    return Timing(
        period=lambda device, source: math.inf if source.endswith(".event") else periods[device],
        retry_time=pace.turn(settings),
        write_timeout=max(SHORTEST_WRITE_TIMEOUT_S, wait),
        answer_time=pace.message(settings) + ECHO_WAIT_S,
    )
