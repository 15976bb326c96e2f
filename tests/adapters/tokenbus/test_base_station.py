import itertools

import anyio
import pytest

from adapters.kit.testing import AdapterContract
from adapters.tokenbus import TokenBusAdapter, review
from bridge.model import Duration, Faults
from tests.adapters.tokenbus.rigs import bench_of, bus_of, lose, order, values

RUN_S = 1300


class TestContract(AdapterContract):
    adapter = TokenBusAdapter
    bus = bus_of("base_station", (1, 2))
    patience = 2400.0


def sent(bench):
    return b"".join(data for _, direction, data in bench.core.traffic if direction == "tx")


async def batches(bench, count, within=RUN_S):
    def done():
        return len(values(bench, "s1", "total.energy_import"))

    target = done() + count
    while done() < target:
        assert (within := within - 1 / count) > 0
        await anyio.sleep(1)


def test_a_batch_counts_in_full_and_its_last_sample_is_live_with_its_true_age():
    latched = []

    async def scenario(bench):
        order(bench, "load s1 36000 0")
        bench.simulator.stations["s1"].on_latch = lambda payload: latched.append(bench.now())
        await batches(bench, 2)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert sent(bench).startswith(b"AyCygggCyggg")
    power = bench.core.latest["s1", "total.active_power"]
    assert values(bench, "s1", "total.active_power") == pytest.approx([36000] * 2, rel=0.05)
    assert power.sampled == pytest.approx(latched[575], abs=0.1)
    assert power.reported - power.sampled > 100
    upload = latched[288] - latched[287]
    assert bench.core.counts["energy_gap_seconds_total", "s1"] == pytest.approx(upload, abs=0.5)
    kwh = (latched[575] - latched[0] - upload) / 100
    assert bench.core.value("s1", "total.energy_import") == pytest.approx(kwh, rel=2e-4)
    assert bench.core.counts["messages_total", "s1"] == 3 + 2 * 288


def test_a_light_load_is_counted_across_the_upload():
    bench = bench_of("base_station", max_load=0.05)
    bench.run(lambda bench: batches(bench, 2))
    assert bench.core.counts["energy_gap_seconds_total", "s1"] == 0


def test_a_run_that_begins_with_the_last_runs_reading_adds_no_false_energy():
    async def scenario(bench):
        order(bench, "load s3 3600 0")
        await batches(bench, 1)
        lose(bench.simulator.stations["s3"], "05 20")
        lose(bench.simulator.base, "05 41 01")
        await batches(bench, 1)

    bench = bench_of("base_station")
    bench.run(scenario)
    first, second = values(bench, "s3", "total.energy_import")
    assert second - first == pytest.approx(first * 286 / 287, rel=1e-3)


def test_a_last_round_that_retries_stretched_does_not_pass_for_a_high_voltage():
    async def scenario(bench):
        numbers = itertools.count(1)

        def trouble(records, seconds):
            if next(numbers) == 3 + 286:
                lose(bench.simulator.stations["s3"], "05 20", times=10)

        bench.simulator.base.on_round = trouble
        await batches(bench, 1)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert values(bench, "s1", "a.voltage") == [None]


# Before the first command, in the reset, in the run, in each block, and just after the last.
@pytest.mark.parametrize(
    ("when", "away"),
    [(2, 0), (4, 0), (20, 0), (500, 0), (1090, 60), (1120, 0), (1160, 60), (1227, 0), (1228.5, 0)],
)
def test_the_uart_is_never_overrun_whenever_the_bridge_restarts(when, away):
    async def scenario(bench):
        await anyio.sleep(when)
        for _ in range(3):
            await bench.stop_driver()
            await anyio.sleep(away / 3)
            bench.start_driver()
            await anyio.sleep(0.5)
        runs = len(bench.simulator.base.runs)
        for _ in range(int(review.run_timeout(bench.bus) + RUN_S) // 20):
            await anyio.sleep(20)
            if len(bench.simulator.base.runs) > runs:
                return
        raise AssertionError("no further run began")

    bench = bench_of("base_station")
    bench.run(scenario)
    assert not bench.simulator.base.overrun


def test_without_its_note_a_restarted_bridge_would_overrun_the_simulated_uart():
    async def scenario(bench):
        await anyio.sleep(100)
        await bench.stop_driver()
        bench.core.notes.clear()
        bench.start_driver()
        await anyio.sleep(10)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert bench.simulator.base.overrun


def test_no_run_begins_unless_it_is_noted_on_disk():
    bench = bench_of("base_station")
    bench.core.disk_works = False
    bench.run(lambda bench: anyio.sleep(100))
    assert sent(bench) == b""


def test_a_base_that_has_restarted_is_reset_after_run_timeout():
    async def scenario(bench):
        await anyio.sleep(100)
        order(bench, "base restart")
        await anyio.sleep(2900)
        assert sent(bench) == b"AyCy"
        await anyio.sleep(35)
        assert not bench.core.online["s1"]
        await batches(bench, 1)

    bench = bench_of("base_station", run_timeout=Duration(3000))
    bench.run(scenario)
    assert sent(bench).startswith(b"AyCygAyCy")


def test_damaged_lines_and_ends_are_counted_and_the_rest_is_kept():
    async def scenario(bench):
        order(bench, "load s1 36000 0")
        to_bridge = bench.wire._spoil

        def spoil(data):
            lost = data == b"EOF" or data.startswith((b"40\t", b"92\t"))
            return data.replace(b"\t", b"", 1).replace(b"O", b"0") if lost else to_bridge(data)

        bench.wire._spoil = spoil
        await batches(bench, 1)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert bench.core.link_errors["", "framing"] == 2 + 5
    assert bench.core.counts["rounds_total", ""] == 3 + 286
    assert bench.core.value("s1", "total.energy_import") > 10
    assert not bench.simulator.base.overrun


def test_radio_loss_never_makes_up_energy_and_what_it_costs_shows_as_a_gap():
    latched = []

    async def scenario(bench):
        order(bench, "load s1 36000 0")
        bench.simulator.stations["s1"].on_latch = lambda payload: latched.append(bench.now())
        await batches(bench, 1, within=2 * RUN_S)

    bench = bench_of("base_station", simulate=Faults(loss=0.1))
    bench.run(scenario)
    assert bench.core.value("s1", "total.energy_export") == 0
    missing = latched[-1] - latched[0] - 100 * bench.core.value("s1", "total.energy_import")
    # An upload has no times, so a gap's length is estimated from the mean interval.
    assert 0.7 * missing < bench.core.counts["energy_gap_seconds_total", "s1"] <= missing
