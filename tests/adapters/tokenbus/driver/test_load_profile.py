"""What a station's samples give besides its live values: history, and voltage events."""

import itertools
from dataclasses import replace

import pytest

from adapters.kit.testing import Bench
from adapters.tokenbus import TokenBusAdapter
from tests.adapters.tokenbus.benches import batches, bus_of, order, rounds, station


def bench_with_a_band(mode):
    bus = bus_of(mode)
    first = replace(bus.devices[0], settings=station(1, voltage_band=(207, 253)))
    return Bench(TokenBusAdapter, replace(bus, devices=(first, *bus.devices[1:])))


def events_of_phase_a(bench):
    assert {event.device for event in bench.core.events} == {"s1"}
    return [event for event in bench.core.events if event.fields["phase"] == "a"]


def test_a_sag_within_a_batch_reaches_the_history_and_raises_events_at_its_own_time():
    changes = {}

    async def scenario(bench):
        numbers = itertools.count(1)

        def change(records, seconds):
            if volts := {100: 138, 180: 230}.get(next(numbers)):
                order(bench, f"voltage s1 {volts}")
                changes[volts] = bench.now()

        order(bench, "voltage s1 230")
        bench.simulator.base.on_round = change
        await batches(bench, 2)

    bench = bench_with_a_band("base_station")
    bench.run(scenario)

    means = [each for each in bench.core.earlier["s1"] if "a.voltage" in each.values]
    measured = [each for each in means if each.values["a.voltage"] is not None]
    sag = [each for each in measured if each.values["a.voltage"] < 150]
    assert len(measured) >= 2 * 286
    assert sag[0].time == pytest.approx(changes[138], abs=8)
    assert sag[-1].time + sag[-1].lasts == pytest.approx(changes[230], abs=8)
    (upload,) = [each for each in means if each.values["a.voltage"] is None]
    assert 100 < upload.lasts < 200
    assert bench.core.value("s1", "a.voltage") == pytest.approx(230, rel=0.05)
    totals = [each.values.get("total.energy_import") for each in bench.core.earlier["s1"]]
    totals = [total for total in totals if total is not None]
    assert len(totals) >= 2 * 286
    assert totals == sorted(totals)

    began, ended = events_of_phase_a(bench)
    assert (began.event_type, ended.event_type) == ("undervoltage", "voltage_restored")
    assert ended.utc - began.utc == pytest.approx(changes[230] - changes[138], abs=8)
    assert ended.fields["extreme"] == pytest.approx(138, rel=0.06)


def test_a_voltage_that_wavers_on_a_limit_gives_one_event():
    async def scenario(bench):
        bench.simulator.stations["s1"].chip.cycle = 0
        for volts in (230, 254, 252, 254, 251, 230, 200):
            order(bench, f"voltage s1 {volts}")
            await rounds(bench, 3)

    bench = bench_with_a_band("master")
    bench.run(scenario)
    types = [event.event_type for event in events_of_phase_a(bench)]
    assert types == ["overvoltage", "voltage_restored", "undervoltage"]
    assert len(bench.core.events) == 9


def test_a_band_that_is_upside_down_is_refused():
    with pytest.raises(ValueError, match="lowest and the highest"):
        station(1, voltage_band=(253, 207))
