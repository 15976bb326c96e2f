"""Buses and listeners that the token bus's tests share."""

from dataclasses import replace

import anyio

from adapters.kit.testing import Bench, LineContract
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


class TokenBusContract(LineContract):
    """The simulated loads stay between 21% and 69% of the rated one, which differs by station."""

    adapter = TokenBusAdapter

    def is_true(self, bench, reading):
        chip = bench.simulator.stations[reading.device].chip
        (settings,) = (each.settings for each in bench.bus.devices if each.key == reading.device)
        if reading.source == "a.voltage":
            return abs(reading.value / settings.rated_voltage - 1) < 0.1
        if reading.source == "total.active_power":
            return 0.19 < reading.value / (3 * settings.rated_voltage * settings.max_current) < 0.75
        if reading.source == "total.energy_import":
            return reading.value <= 1.001 * chip.imported
        if reading.source == "total.energy_export":
            return reading.value == 0
        return True


def contract_bus(mode, **settings):
    devices = (Device("s1", station(1), SOURCES), Device("s2", station(2, max_current=8), SOURCES))
    return replace(bus_of(mode, **settings), devices=devices)


def order(bench, line):
    bench.simulator.order(line.split())


def values(bench, device, source):
    return [r.value for r in bench.core.readings if (r.device, r.source) == (device, source)]


def sent(bench):
    return b"".join(data for _, direction, data in bench.core.traffic if direction == "tx")


async def batches(bench, count, within=1300):
    """Until that many more runs of the original base have been counted."""
    target = len(values(bench, "s1", "total.energy_import")) + count
    for _ in range(count * within // 5):
        await anyio.sleep(5)
        if len(values(bench, "s1", "total.energy_import")) >= target:
            return
    raise AssertionError("no upload was counted")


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
