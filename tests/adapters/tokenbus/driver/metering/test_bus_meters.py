"""Totals, estimates and coverage, through restarts, failing disks and steps of the wall clock."""

import anyio
import pytest

from adapters.tokenbus import sources
from adapters.tokenbus.driver.metering.estimate import Estimate
from adapters.tokenbus.driver.saved_time import SavedTime
from bridge.model import messages
from tests.adapters.tokenbus.benches import bench_of, order, rounds, values

ENERGY, ESTIMATE = "total.energy_import", "total.energy_import_estimate"
KWH_A_SECOND = 0.01
DAY_S = 86_400


async def counting(bench, count):
    order(bench, "load s1 36000 0")
    await rounds(bench, count)
    await anyio.sleep(0.01)


def flowed(bench):
    first, *_, last = (r for r in bench.core.readings if (r.device, r.source) == ("s1", ENERGY))
    return KWH_A_SECOND * (last.sampled - first.sampled)


def step_the_clock(bench, seconds):
    utc = bench.host.utc
    bench.host.utc = lambda: utc() + seconds


def test_every_total_and_estimate_is_marked_as_a_total():
    marked = {name for name in sources.STORED + sources.RATES if sources.describe(name).total}
    assert len(marked) == 32
    assert {"b.energy_export", "total.reactive_energy_import_estimate"} <= marked
    assert sources.describe("a.energy_import_estimate").unit == "kWh"


@pytest.mark.parametrize("mode", ["master", "listen"])
@pytest.mark.parametrize("step", [0, -3 * DAY_S, 3 * DAY_S])
def test_the_estimate_bridges_a_stop_of_the_bridge_whatever_the_wall_clock_does(mode, step):
    async def scenario(bench):
        await counting(bench, 8)
        step_the_clock(bench, step)
        await counting(bench, 4)
        await bench.stop_driver()
        await anyio.sleep(100)
        bench.start_driver()  # This takes the step back.
        await counting(bench, 8)

    bench = bench_of(mode)
    bench.run(scenario)
    counted = bench.core.value("s1", ENERGY)
    assert counted < flowed(bench) - 100 * KWH_A_SECOND
    assert bench.core.value("s1", ESTIMATE) == pytest.approx(flowed(bench), rel=0.02)
    coverage = bench.core.value("s1", "energy_coverage")
    assert coverage == pytest.approx(counted / flowed(bench), abs=0.01)
    assert values(bench, "s1", ESTIMATE) == sorted(values(bench, "s1", ESTIMATE))


@pytest.mark.parametrize(
    ("wall_clock_moved", "age"), [(500, 500), (-3 * DAY_S, 0), (9000 * DAY_S, 0)]
)
def test_across_a_reboot_the_wall_clock_counts_only_where_it_is_plausible(wall_clock_moved, age):
    earlier = SavedTime(1e9, "another boot", 77_000.0)
    assert not earlier.is_of_this_boot
    assert earlier.age(90_000.0, 1e9 + wall_clock_moved) == age


def test_a_gap_is_filled_with_the_mean_of_the_power_on_either_side():
    totals = [0.0] * 16
    estimate = Estimate(totals)
    for kwh, seconds in [(1, 10)] * 20 + [(None, 100)] + [(3, 10)] * 20:
        if kwh is None:
            estimate.miss(seconds, totals)
        else:
            totals[0] += kwh
            estimate.count(seconds, totals)
    found = estimate.values(totals)
    assert found["a.energy_import_estimate"] == pytest.approx(20 + 20 + 60)
    assert (found["a.energy_export_estimate"], found["energy_coverage"]) == (0, 0.8)


def test_a_total_is_shown_only_once_it_is_on_disk_and_a_full_disk_loses_nothing():
    async def scenario(bench):
        def check(reading):
            if reading.source == ENERGY and reading.value is not None:
                stored = bench.core.notes[f"energy.{reading.device}"]["totals"]
                assert reading.value <= stored[ENERGY]

        bench.core.on_reading = check
        await counting(bench, 4)
        bench.core.disk_works = False
        await counting(bench, 6)
        for name in sources.STORED:
            reading = bench.core.latest["s1", name]
            assert (reading.value, bench.now() - reading.sampled < 1) == (None, True)
        bench.core.disk_works = True
        await counting(bench, 1)

    bench = bench_of("master")
    bench.run(scenario)
    assert bench.core.value("s1", ENERGY) == pytest.approx(flowed(bench), rel=0.01)


def test_a_disk_that_hangs_delays_no_round_and_leaves_no_total_to_go_stale():
    async def scenario(bench):
        await counting(bench, 4)
        held = []
        bench.core.reply = held.append
        await counting(bench, 3)
        reading = bench.core.latest["s1", ENERGY]
        assert (reading.value, bench.now() - reading.sampled < 1) == (None, True)
        bench.core.reply = bench.host.deliver
        (answer,) = (message for message in held if isinstance(message, messages.Stored))
        bench.host.deliver(answer)
        await anyio.sleep(0.01)

    bench = bench_of("master")
    bench.run(scenario)
    assert bench.core.value("s1", ENERGY) == pytest.approx(flowed(bench), rel=0.01)


def first_release_note(kwh, utc):
    names = ("energy_import", "energy_export", "reactive_energy_import", "reactive_energy_export")
    totals = {f"{group}.{name}": kwh for group in ("a", "b", "c", "total") for name in names}
    return {"version": 1, "totals": totals, "utc": utc}


def test_totals_stored_by_the_first_release_go_on_and_unreadable_ones_are_left_alone(caplog):
    bench = bench_of("master")
    bench.core.notes = {
        "energy.s1": first_release_note(12.5, 1_900_000_000),
        "energy.s2": {"version": 2},
        "estimate.s3": {"version": 2},
    }
    bench.run(lambda bench: counting(bench, 4))
    assert 12.5 < bench.core.value("s1", "b.energy_import") < 12.6
    assert bench.core.value("s1", ESTIMATE) == bench.core.value("s1", ENERGY)
    assert set(values(bench, "s2", "b.energy_import") + values(bench, "s3", ESTIMATE)) == {None}
    assert bench.core.value("s3", ENERGY) > 0
    assert bench.core.notes["energy.s2"] == bench.core.notes["estimate.s3"] == {"version": 2}
    assert "s2: its stored energy totals cannot be read" in caplog.text


def test_the_totals_note_keeps_its_first_form_and_the_estimate_survives_a_roll_back():
    async def scenario(bench):
        await counting(bench, 5)
        order(bench, "restart s1")
        await counting(bench, 5)
        await bench.stop_driver()
        assert bench.core.notes["energy.s1"].keys() == {"version", "totals", "utc"}
        assert bench.core.notes["energy.s1"]["version"] == 1
        await anyio.sleep(1000)
        bench.core.notes["energy.s1"] = first_release_note(10.0, bench.host.utc())
        bench.start_driver()
        await counting(bench, 5)

    bench = bench_of("master")
    bench.run(scenario)
    bridged = bench.core.value("s1", ESTIMATE) - bench.core.value("s1", ENERGY)
    assert bridged == pytest.approx(6 * KWH_A_SECOND, abs=KWH_A_SECOND)
