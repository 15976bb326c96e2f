"""How long things take on a network, from its settings. All in seconds."""

import math

from adapters.serialpower import codec, sources
from adapters.serialpower.settings import GroupSettings, Network, SerialPowerSettings

BITS_PER_CHARACTER = 10
MARK_BITS = 2
"""A receiver finds a start bit only after the line has been high."""
AUTHORS_TABLE_SIZE = 48
SHORTEST_PERIOD_S = 1.0
"""A PICAXE that reads a DS18B20 is deaf for 0.75 s, however fast the slots come."""


def character(settings: SerialPowerSettings) -> float:
    return BITS_PER_CHARACTER / settings.baud


def message(settings: SerialPowerSettings) -> float:
    interrupt = max(settings.timing.interrupt, character(settings))
    return interrupt + MARK_BITS / settings.baud + codec.BODY_BYTES * character(settings)


def silence(settings: SerialPowerSettings) -> float:
    """Longer than any pause that can be heard inside a message."""
    return settings.timing.interrupt + settings.timing.latency + 2 * character(settings)


def turn(settings: SerialPowerSettings) -> float:
    """A message of the master, its slot and the gap."""
    return message(settings) + settings.timing.slot + settings.timing.gap


def cycle(bus: Network) -> float:
    """With the fullest table to be expected: a site need not name every process."""
    expected = max(AUTHORS_TABLE_SIZE, len(sources.Senders(bus).devices))
    slots = min(len(bus.settings.user_range) or expected, expected)
    return max(SHORTEST_PERIOD_S, (slots + 2) * turn(bus.settings))


def period(bus: Network, device: GroupSettings) -> float:
    """How often a device's processes can be expected to send."""
    if device.poll and bus.settings.mode != "master":
        return device.poll  # it states the other master's pace
    return max(device.poll or 0, cycle(bus))


def periods(bus: Network) -> dict[int, float]:
    """By process. Infinite for one that has only event sources, or `poll: never`."""
    found: dict[int, float] = {}
    for device in bus.devices:
        for part in map(sources.parse, device.sources):
            if part.way == "from":
                own = math.inf if part.name == "event" else period(bus, device.settings)
                found[part.process] = min(own, found.get(part.process, math.inf))
    return found
