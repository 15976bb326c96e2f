"""The sources of a station, and where they lie in messages."""

from collections.abc import Mapping
from typing import NamedTuple

from adapters.spiral.protocol.messages import MAX_CHANNELS, PORTS, Message, Purpose
from adapters.spiral.settings import StationSettings
from bridge.model import Device, Kind, Source, UnknownSource, Value

SAMPLES_PER_SUM = 16
MAX_SUM = SAMPLES_PER_SUM * 0xFFF

ANALOG = tuple(f"analog.{channel}" for channel in range(MAX_CHANNELS))
INPUTS = tuple(f"input.{port}.{bit}" for port in PORTS for bit in range(8))
RELAYS = tuple(f"relay.{port}.{bit}" for port in PORTS for bit in range(8))


def describe(station: StationSettings, name: str) -> Source:
    channels, bits = station.analog_channels, 8 * station.digital_ports
    if name in ANALOG[:channels]:
        return Source()
    if name in INPUTS[:bits]:
        return Source(kind=Kind.BOOLEAN)
    if name in RELAYS[:bits]:
        return Source(kind=Kind.BOOLEAN, readable=False, writable=True, group=name[:-2])
    present = (ANALOG[:channels], INPUTS[:bits], RELAYS[:bits])
    ranges = ", ".join(f"{names[0]} to {names[-1]}" for names in present if names)
    raise UnknownSource(
        f"with analog_channels: {channels} and digital_ports: {station.digital_ports}, "
        f"a SPIRAL station has {ranges or 'no sources'}"
    )


def values(reply: Message) -> dict[str, Value | None]:
    if reply.purpose is Purpose.ANALOG_REPLY:
        means = (total / SAMPLES_PER_SUM if total <= MAX_SUM else None for total in reply.numbers)
        return dict(zip(ANALOG, means, strict=False))
    levels = (bool(byte >> bit & 1) for byte in reply.numbers for bit in range(8))
    return dict(zip(INPUTS, levels, strict=False))


def relay_write(relays: Mapping[str, Value]) -> Message:
    """The relays are those of one port. A relay in neither mask stays as it is."""
    (port,) = {PORTS[RELAYS.index(name) // 8] for name in relays}
    on = sum(1 << int(name[-1]) for name, level in relays.items() if level)
    off = sum(1 << int(name[-1]) for name, level in relays.items() if not level)
    return Message(Purpose.RELAY_WRITE, port=port, on=on, off=off)


class Poll(NamedTuple):
    """A request that a station needs, and how often it is sent."""

    request: Purpose
    period: float
    key: str
    """The setting that gives the period."""


def polls(device: Device[StationSettings]) -> dict[Purpose, Poll]:
    """What must be asked of a station for the sources in use."""
    station, used = device.settings, set(device.sources)
    analog = Poll(Purpose.ANALOG_REQUEST, station.poll, "poll")
    digital = Poll(Purpose.DIGITAL_REQUEST, station.poll, "poll")
    if station.digital_poll is not None:
        digital = Poll(Purpose.DIGITAL_REQUEST, station.digital_poll, "digital_poll")
    needed = [poll for poll, names in ((digital, INPUTS), (analog, ANALOG)) if used & set(names)]
    if not needed:  # only to know that the station is there
        needed = [digital if station.digital_ports else analog]
    return {poll.request: poll for poll in needed}
