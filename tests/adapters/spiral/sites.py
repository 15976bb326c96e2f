"""Buses for the tests. All dialects are invented."""

from dataclasses import replace

import msgspec

from adapters.kit.testing import Bench, LineContract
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
ON = {"relay.A.0": True}
OFF = {"relay.A.0": False}
FAST = {"baud": 9600, "key_up": Duration(0.02), "rest": Duration(0.02), "timeout": Duration(0.4)}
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


class SpiralLines(LineContract):
    """Each channel of each station is held at its own value, so that a swapped reply shows."""

    class adapter(SpiralAdapter):
        def build_simulator(self, bus):
            simulator = super().build_simulator(bus)
            for remote in simulator.stations.values():
                channels = range(remote.settings.analog_channels)
                remote.analog = {n: 100 * remote.settings.address + n for n in channels}
            return simulator

    patience = 120

    def bus_on(self, port):
        if port != "socket":
            return self.bus
        settings = msgspec.structs.replace(self.bus.settings, channel_access="none")
        return replace(self.bus, settings=settings)

    def is_true(self, bench, reading):
        remote = bench.simulator.stations[reading.device]
        if reading.source.startswith("analog."):
            return reading.value == remote.analog[int(reading.source.removeprefix("analog."))]
        return reading.value is False or (reading.source == "input.A.0" and remote.relays[0])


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


def relay_frames(bench):
    return [(time, text) for time, text in sent(bench) if "R" in text or "!" in text]


async def first_poll(bench):
    await bench.until(lambda: bench.core.readings, 30)
