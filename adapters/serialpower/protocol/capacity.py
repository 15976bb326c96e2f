"""What a network can do in the time that it has, and which settings take that time."""

import math
from collections.abc import Iterator

import msgspec

from adapters.kit import port_latency
from adapters.serialpower import sources
from adapters.serialpower.protocol import timing
from adapters.serialpower.settings import Network, SerialPowerSettings
from bridge.model import Problem, Timing

LONGEST_TIME_S = 60.0
SHORTEST_WRITE_TIMEOUT_S = 2.0
TURNS_PER_WRITE_TIMEOUT = 8
CYCLES_PER_WRITE_TIMEOUT = 3
CONFIRMATION_S = 0.2
"""For the echo of a message, or a serial server's delayed acknowledgement of it."""
LEAST_LATENCY_S = 0.016
"""A slot must have room for this on any port, unless the site states a latency."""


def of_bus(bus: Network) -> Timing:
    settings = bus.settings
    periods = {device.key: timing.period(bus, device.settings) for device in bus.devices}
    cycle = timing.cycle(bus)

    def period(device: str, source: str) -> float:
        if source.endswith(".event"):
            return math.inf
        if source.startswith("registered."):
            return 2 * cycle  # it takes two cycles without a slot to tell that there is none
        return periods[device]

    wait = TURNS_PER_WRITE_TIMEOUT * timing.turn(settings)
    if settings.mode == "node":
        wait = CYCLES_PER_WRITE_TIMEOUT * cycle
    latency = max(timing.latency(settings), port_latency(settings))
    return Timing(
        period=period,
        retry_time=timing.turn(settings),
        write_timeout=max(SHORTEST_WRITE_TIMEOUT_S, wait),
        answer_time=timing.own_message(settings) + CONFIRMATION_S + latency,
    )


def unreachable_slot(settings: SerialPowerSettings) -> str | None:
    """Why a node cannot hear of its slot and get a message onto the line before the slot ends."""
    message, latency = timing.own_message(settings), timing.latency(settings)
    slot = settings.timing.slot
    if message + latency < slot:
        return None
    return (
        f"a message of {_ms(message)} and the port's latency of {_ms(latency)} do not fit into "
        f"timing.slot ({_ms(slot)}). Use a local port, state latency if the port's round trip is "
        "shorter, or lengthen the slot, in the master too"
    )


def setting_problems(settings: SerialPowerSettings) -> Iterator[Problem]:
    times = settings.timing
    if not 0 < settings.roam_interval < math.inf:
        yield Problem("roam_interval must be above 0, and not never", key="roam_interval")
    for name, seconds in msgspec.structs.asdict(times).items():
        if seconds is not None and seconds > LONGEST_TIME_S:
            yield Problem(f"{name} can be {LONGEST_TIME_S:g}s at most", key=f"timing.{name}")
            return
    if times.interrupt < (character := timing.character(settings)):
        message = f"interrupt must last a character: {_ms(character)} or more"
        yield Problem(message, key="timing.interrupt")
    if settings.latency is not None and times.latency is not None:
        message = "timing.latency has no effect beside the bus's latency: remove it"
        yield Problem(message, key="timing.latency", warning=True)
    needed = timing.message(settings)
    if settings.latency is None:
        needed += LEAST_LATENCY_S if times.latency is None else times.latency
    if times.slot <= needed:
        yield Problem(
            f"slot must be above {_ms(needed)}, to hold timing.interrupt, two IDs and "
            f"{settings.data_bytes} data_bytes at {settings.baud} baud, and the adapter's latency",
            key="timing.slot",
        )
    elif settings.mode == "node" and (reason := unreachable_slot(settings)):
        yield Problem(
            f"the node can only listen, and writes fail: {reason}", key="port", warning=True
        )


def poll_problems(bus: Network) -> Iterator[Problem]:
    """Find the periods that cannot be met even if only the site's own processes have slots."""
    settings = bus.settings
    for device in bus.devices:
        poll, query = device.settings.poll, device.settings.query
        if not poll or not (query or settings.mode == "master"):
            continue
        shortest, parts = _shortest_cycle(bus)
        if query and settings.mode == "node":
            messages = sum(len(each.settings.query) for each in bus.devices)
            shortest *= messages
            parts += f", once for each of the {messages} query messages, as a node has one slot"
        if 0 < (waits := sum(call.after for call in query)) < math.inf:
            shortest = max(shortest, waits + len(query) * timing.message(settings))
            parts += f"; the query's after takes {_ms(waits)}"
        if poll < shortest:
            message = f"poll cannot be met below {_ms(shortest)}: {parts}"
            # A site without queries has always been allowed to state such a period.
            yield Problem(message, device.key, "poll", warning=not query)


def _shortest_cycle(bus: Network) -> tuple[float, str]:
    settings = bus.settings
    processes = {*sources.Senders(bus).devices, *settings.manager.register}
    slots = len(processes) + (1 if settings.mode == "node" else 0)
    message, times = timing.message(settings), settings.timing
    # The bridge ends a slot with its reply, and then waits for silence.
    rest = min(
        message + max(times.gap, timing.silence(settings)), times.slot + timing.pause(settings)
    )
    if settings.mode == "node":
        rest = times.slot + times.gap
    parts = (
        f"a cycle has {slots} or more slots of {_ms(message + rest)}, which follows from "
        f"baud ({settings.baud}), data_bytes ({settings.data_bytes}), "
        f"timing.interrupt ({_ms(times.interrupt)}), timing.slot ({_ms(times.slot)}), "
        f"timing.gap ({_ms(times.gap)}) and latency ({_ms(timing.latency(settings))})"
    )
    return slots * (message + rest), parts


def _ms(seconds: float) -> str:
    return f"{math.ceil(round(seconds * 1000, 6))}ms"
