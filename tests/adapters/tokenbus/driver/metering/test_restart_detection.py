"""A station's restart zeroes its counters, and must never pass for power or energy."""

import random

import anyio
import pytest

from adapters.tokenbus import sources
from adapters.tokenbus.driver.metering.station_meter import StationMeter
from adapters.tokenbus.protocol import codec
from adapters.tokenbus.protocol.callbacks import Callbacks, Sample
from adapters.tokenbus.protocol.codec import Packet
from adapters.tokenbus.protocol.round_tracker import RoundTracker
from tests.adapters.tokenbus.benches import bench_of, order, rounds, station, values


def sample(time, running_for, load, phases=3, volts=(1.0, 0.98, 0.96)):
    """The counters of a meter that began at zero, with a share `load` of its rated load."""

    def register(phase, rate):
        return (round(rate * running_for) % 2**24 if phase < phases else 0).to_bytes(3)

    energy = b"".join(register(n, 203_700 * load) + register(n, 640_000 * load) for n in (2, 1, 0))
    voltage = b"".join(bytes(3) + register(n, 940_000 * volts[n]) for n in (2, 1, 0))
    return Sample(energy + voltage, time, time, time)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("interval", [5.0, 10.0])
def test_no_restart_passes_wherever_the_counters_stood(phases, interval):
    chance = random.Random(1)
    for _ in range(600):
        load, age = chance.uniform(0.02, 0.9), chance.uniform(20, 200)
        meter = StationMeter(station(1), 0)
        for n in range(4):
            meter.take(sample(n * interval, age + n * interval, load, phases))
        since_restart = chance.uniform(0.5, interval)
        step = meter.take(sample(4 * interval, since_restart, load, phases))
        power = step.values["a.active_power"]
        assert power is None or power == pytest.approx(18_400 * load, rel=0.15, abs=200)
        assert dict(zip(sources.TOTALS, meter.totals, strict=True))["a.energy_export"] == 0


def test_a_restart_between_readings_that_are_minutes_apart_does_not_pass():
    chance = random.Random(2)
    for _ in range(200):
        meter, age = StationMeter(station(1, max_load=0.04), 0), chance.uniform(400, 4000)
        for n in range(3):
            meter.take(sample(300.0 * n, age + 300 * n, 0.02))
        power = meter.take(sample(900.0, chance.uniform(3, 300), 0.02)).values["a.active_power"]
        assert power is None or power == pytest.approx(368, rel=0.15)


def test_a_steady_meter_is_never_taken_for_restarted_as_its_counters_pass_zero():
    meter = StationMeter(station(1), 0)
    steps = [meter.take(sample(5.0 * n, 9 + 5.0 * n, 0.1, phases=1)) for n in range(500)]
    assert {step.status for step in steps[1:]} == {"ok"}


def test_packets_from_before_and_after_a_restart_make_no_message():
    class Messages(Callbacks):
        whole = 0

        def message(self, address, sample):
            self.whole += 1

    seen = Messages()
    tracker = RoundTracker(seen, overheard=False)
    tracker.hear(0.0, codec.command(0xC1))
    tracker.hear(0.05, Packet(0x41, 1, 0, b"\xc1"))
    tracker.hear(0.08, Packet(0x44, 1, 0, bytes(range(18))))
    tracker.hear(2.7, Packet(0x45, 1, 0, bytes(range(18))))
    assert (seen.whole, tracker.missing(1)) == (0, 0x41)


@pytest.mark.parametrize("mode", ["master", "listen"])
@pytest.mark.parametrize("after", ["05 20 00", "05 41 01", "16 44 01", "16 45 01", "05 43 01"])
def test_a_restart_at_any_point_of_a_message_is_no_power_and_no_export(mode, after):
    async def scenario(bench):
        order(bench, "load s1 11040 3000")
        air, count = bench.simulator.air, bench.simulator.air.on_packet

        def restart(sender, packet):
            if packet.startswith(bytes.fromhex(after)):
                air.on_packet = count
                air.clock.call_at(bench.now() + 0.015, bench.simulator.stations["s1"].restart)

        for wait in range(3, 9):
            await rounds(bench, wait)
            air.on_packet = restart
        await rounds(bench, 5)
        await anyio.sleep(0.01)

    bench = bench_of(mode, (1, 2))
    bench.run(scenario)
    powers = [power for power in values(bench, "s1", "total.active_power") if power is not None]
    assert len(powers) > 12
    assert powers == pytest.approx([11040] * len(powers), rel=0.06)
    assert bench.core.value("s1", "total.energy_export") == 0
