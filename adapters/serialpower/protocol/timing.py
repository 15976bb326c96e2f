"""How long things take on a network, from its settings. All in seconds."""

import math

from adapters.kit import port_kind, port_latency
from adapters.serialpower import sources
from adapters.serialpower.protocol import codec
from adapters.serialpower.settings import GroupSettings, Network, SerialPowerSettings

BITS_PER_CHARACTER = 10
MARK_BITS = 2
"""A receiver finds a start bit only after the line has been high."""
AUTHORS_TABLE_SIZE = 48
SHORTEST_PERIOD_S = 1.0
"""A PICAXE that reads a DS18B20 is deaf for 0.75 s, however fast the slots come."""
USB_LATENCY_S = 0.018
"""A USB adapter holds input for up to 16 ms, and takes a 1 ms frame each way."""
JITTER_SHARE = 0.1
"""The part of a network port's latency that is taken to vary from one packet to the next."""
UART_HOLD_CHARACTERS = 4
"""A 16550 UART reports a short input only after this long a silence."""


def latency(settings: SerialPowerSettings) -> float:
    """The most that the port adds to a round trip.

    The kit's default for a local port includes a margin for a busy host, which would leave a node
    no room in its slot. A node sees for itself when it was held up, so the port's share is enough.
    """
    if settings.latency is None and settings.timing.latency is not None:
        return settings.timing.latency
    if settings.latency is None and not port_kind(settings.port).network:
        return max(USB_LATENCY_S, UART_HOLD_CHARACTERS * character(settings))
    return port_latency(settings)


def character(settings: SerialPowerSettings) -> float:
    return BITS_PER_CHARACTER / settings.baud


def body(settings: SerialPowerSettings) -> float:
    """The bytes that follow the interrupt."""
    return (codec.ID_BYTES + settings.data_bytes) * character(settings)


def message(settings: SerialPowerSettings) -> float:
    interrupt = max(settings.timing.interrupt, character(settings))
    return interrupt + MARK_BITS / settings.baud + body(settings)


def jitter_guard(settings: SerialPowerSettings) -> float:
    """Added to the bridge's interrupt, since a network may deliver two packets closer together."""
    return JITTER_SHARE * latency(settings) if port_kind(settings.port).network else 0.0


def own_message(settings: SerialPowerSettings) -> float:
    """How long the bridge takes to send a message."""
    return message(settings) + jitter_guard(settings)


def silence(settings: SerialPowerSettings) -> float:
    """Longer than any pause that can be heard inside a message."""
    return settings.timing.interrupt + latency(settings) + 2 * character(settings)


def pause(settings: SerialPowerSettings) -> float:
    """From the end of an empty slot to the master's next message.

    As master, the bridge waits for a reply that may still be on its way through the port.
    """
    if settings.mode == "master":
        return max(settings.timing.gap, latency(settings))
    return settings.timing.gap


def turn(settings: SerialPowerSettings) -> float:
    """A message of the master, its slot and the pause."""
    offer = own_message(settings) if settings.mode == "master" else message(settings)
    return offer + settings.timing.slot + pause(settings)


def slots_per_cycle(bus: Network) -> int:
    """With the fullest table to be expected: a site need not name every process."""
    expected = max(AUTHORS_TABLE_SIZE, len(sources.Senders(bus).devices))
    return min(len(bus.settings.user_range) or expected, expected)


def cycle(bus: Network) -> float:
    """The longest cycle to be expected, with two roams and the master's queries."""
    settings = bus.settings
    seconds = (slots_per_cycle(bus) + len(settings.manager.register) + 2) * turn(settings)
    if settings.mode == "master":
        queries = sum(len(device.settings.query) for device in bus.devices)
        seconds += queries * (own_message(settings) + pause(settings))
    return max(SHORTEST_PERIOD_S, seconds)


def query_period(bus: Network, device: GroupSettings) -> float:
    """How often a device's queries are sent."""
    return device.poll or period(bus, device)


def period(bus: Network, device: GroupSettings) -> float:
    """How often a device's processes can be expected to send."""
    if device.query:
        waits = sum(step.after for step in device.query)
        cycles = 1
        if bus.settings.mode == "node":  # it has one slot in a cycle for all its queries
            cycles = sum(len(each.settings.query) for each in bus.devices)
        return max(device.poll or 0, waits + cycles * cycle(bus))
    if device.poll and bus.settings.mode != "master":
        return device.poll  # it states the other master's pace
    return max(device.poll or 0, cycle(bus))


def periods(bus: Network) -> dict[int, float]:
    """By process. Infinite for one that has only event sources, or `poll: never`."""
    by_device = {device.key: period(bus, device.settings) for device in bus.devices}
    found: dict[int, float] = {}
    for key, part in sources.used(bus, "from"):
        own = math.inf if part.name == "event" else by_device[key]
        found[part.process] = min(own, found.get(part.process, math.inf))
    return found
