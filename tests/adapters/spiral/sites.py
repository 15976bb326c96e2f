"""Buses for the tests. All dialects are invented."""

import msgspec

from adapters.kit.testing import Bench
from adapters.spiral import SpiralAdapter
from adapters.spiral.settings import Dialect, SpiralSettings, StationSettings
from adapters.spiral.simulator import INVENTED
from bridge.model import Bus, Device, Duration

OTHER = Dialect(
    parity="odd",
    address_digits=3,
    hex_case="lower",
    central=0xFFE,
    checksum_digits=4,
    analog_request="?m",
    analog_reply="{samples}=m",
    digital_request="?i",
    digital_reply="[{ports}]",
    relay_write="!{off}/{on}.{port}",
    relay_reply="ok",
)
SOURCES = ("analog.0", "input.A.0", "relay.A.0")


def binary(parity, order=None):
    """The simulator's dialect with a binary checksum: one byte, or two in this order."""
    return msgspec.structs.replace(
        INVENTED,
        parity=parity,
        checksum_digits=None,
        checksum_bytes=2 if order else 1,
        checksum_order=order,
    )


def station(address, sources=SOURCES, poll=30, **settings):
    keys = StationSettings(address=address, poll=Duration(poll), **settings)
    return Device(f"s{address}", keys, sources)


def full_stations(count, poll=0):
    return [station(n, poll=poll, analog_channels=64, digital_ports=4) for n in range(1, count + 1)]


def bus_of(*stations, dialect=INVENTED, port="/dev/ttyS9", **settings):
    return Bus("radio", SpiralSettings(port=port, dialect=dialect, **settings), stations)


def bench_of(*stations, **settings):
    return Bench(SpiralAdapter, bus_of(*stations, **settings))


def sent(bench):
    """The time and the text of each frame that the bridge began to send."""
    return [
        (time, bytes(byte & 0x7F for byte in data).decode())
        for time, direction, data in bench.core.traffic
        if direction == "tx"
    ]


def order(bench, line):
    bench.simulator.order(line.split())
