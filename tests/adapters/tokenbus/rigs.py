"""Buses and listeners that the token bus's tests share."""

from adapters.kit.testing import Bench
from adapters.tokenbus import TokenBusAdapter
from adapters.tokenbus.settings import StationSettings, TokenBusSettings
from bridge.model import Bus, Device

SOURCES = ("a.voltage", "total.active_power", "total.energy_import", "c.raw.frequency")


def station(address, **settings):
    return StationSettings(address=address, **{"rated_voltage": 230, "max_current": 80} | settings)


def bus_of(mode, addresses=(1, 2, 3), max_load=1.0, **settings):
    devices = tuple(Device(f"s{n}", station(n, max_load=max_load), SOURCES) for n in addresses)
    return Bus("bus", TokenBusSettings(port="/dev/ttyS9", mode=mode, **settings), devices)


def bench_of(*args, **settings):
    return Bench(TokenBusAdapter, bus_of(*args, **settings))


def order(bench, line):
    bench.simulator.order(line.split())


def values(bench, device, source):
    return [r.value for r in bench.core.readings if (r.device, r.source) == (device, source)]


def record_air(bench):
    """A list that grows by the time and the hex of each packet sent."""
    air, packets = bench.simulator.air, []
    count = air.on_packet

    def note(sender, packet):
        count(sender, packet)
        packets.append((bench.now(), packet.hex(" ").upper()))

    air.on_packet = note
    return packets


def lose(radio, start, times=1):
    """Make a radio miss the next packets that begin with this hex."""
    hear, left = radio.hear, [times]

    def filtered(packet):
        if left[0] and packet.startswith(bytes.fromhex(start)):
            left[0] -= 1
        else:
            hear(packet)

    radio.hear = filtered


async def rounds(bench, count):
    """Until the end of that many more rounds."""
    target = bench.core.counts["rounds_total", ""] + count
    await bench.until(lambda: bench.core.counts["rounds_total", ""] >= target, 30 * count + 6000)
