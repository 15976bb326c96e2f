import itertools

import anyio
import msgspec
import pytest

from adapters.tokenbus import validation
from bridge.model import Duration, Faults
from tests.adapters.tokenbus import benches
from tests.adapters.tokenbus.benches import batches, lose, order, sent, values

ENERGY = "total.energy_import"


class TestContract(benches.TokenBusContract):
    bus = benches.contract_bus(
        "base_station", baud=921_600
    )  # An upload at 9600 is slow to simulate.
    patience = 2000.0
    ports = ("socket",)
    checksummed = False


def bench_of(mode, simulate=None, **settings):
    """The wire hands an upload over line by line, which is quicker to simulate."""
    faults = msgspec.structs.replace(simulate or Faults(), batch=Duration(0.5))
    return benches.bench_of(mode, simulate=faults, **settings)


async def until_sent(bench, keys):
    if b"g" in keys:
        await anyio.sleep(1150)
    await until(lambda: keys in sent(bench), 150)


async def until(condition, within, step=0.25):
    for _ in range(int(within / step)):
        if condition():
            return
        await anyio.sleep(step)
    raise AssertionError(f"the condition did not come true within {within} s")


async def restart(bench, away=0.0):
    await bench.stop_driver()
    await anyio.sleep(away)
    bench.start_driver()


def is_stuck(bench):
    return bench.simulator.base.overrun or bench.simulator.base.hung


def test_a_batch_counts_in_full_and_its_last_sample_is_live_with_its_true_age():
    latched = []

    async def scenario(bench):
        order(bench, "load s1 36000 0")
        bench.simulator.stations["s1"].on_latch = lambda payload: latched.append(bench.now())
        await batches(bench, 2)

    bench = benches.bench_of("base_station")  # A wire that batches would delay the run's end.
    bench.run(scenario)
    assert sent(bench).startswith(b"AyCygggAyCyggg")
    power = bench.core.latest["s1", "total.active_power"]
    assert values(bench, "s1", "total.active_power") == pytest.approx([36000] * 2, rel=0.05)
    assert power.sampled == pytest.approx(latched[575], abs=0.2)
    assert power.reported - power.sampled > 100
    between, whole = latched[288] - latched[287], latched[575] - latched[0]
    assert bench.core.counts["energy_gap_seconds_total", "s1"] == pytest.approx(between, abs=3)
    assert bench.core.value("s1", ENERGY) == pytest.approx((whole - between) / 100, rel=2e-4)
    assert bench.core.value("s1", f"{ENERGY}_estimate") == pytest.approx(whole / 100, rel=2e-3)
    assert bench.core.value("s1", "energy_coverage") == pytest.approx(1 - between / whole, abs=2e-3)


def test_a_light_load_is_counted_across_the_upload():
    bench = bench_of("base_station", max_load=0.05)
    bench.run(lambda bench: batches(bench, 2))
    assert bench.core.value("s1", "energy_coverage") == 1


def test_a_last_round_that_retries_stretched_gives_way_to_an_earlier_one():
    async def scenario(bench):
        numbers = itertools.count(1)

        def trouble(records, seconds):
            if next(numbers) == 3 + 286:
                lose(bench.simulator.stations["s3"], "05 20", times=10)

        bench.simulator.base.on_round = trouble
        await batches(bench, 1)

    bench = bench_of("base_station")
    bench.run(scenario)
    voltage, raw = (bench.core.latest["s1", name] for name in ("a.voltage", "a.raw.voltage"))
    assert voltage.value == pytest.approx(230, rel=0.05)
    assert raw.sampled - voltage.sampled == pytest.approx(3.85 + 1.3, abs=0.3)
    assert [bench.core.counts["echoed_retries_total", key] for key in ("s1", "s3")] == [0, 10]


@pytest.mark.parametrize(("keys", "hung"), [(b"Cy", True), (b"By", True), (b"Ay", False)])
def test_the_simulated_base_hangs_unless_its_first_command_is_a_reset(keys, hung):
    async def scenario(bench):
        async with bench.open_line(bench.bus.settings.line(), None) as line:
            await line.write(keys)
            await anyio.sleep(60)
            line.discard()
            await line.write(b"Ay")
            return await line.read(line.now() + 60)

    assert bool(bench_of("base_station").run(scenario, driver=False)) != hung


# In the reset, in its upload, around the end of that, in the run, in its upload, and after it.
@pytest.mark.parametrize(
    "after",
    [
        (b"A", 0),
        (b"A", 5),
        *((b"A", 16 + tenths / 10) for tenths in range(0, 16, 3)),
        (b"C", 0),
        (b"C", 1.9),
        (b"Cyg", 0),
        (b"Cyg", 10),
        (b"Cyggg", 3),
        (b"Cyggg", 6.5),
        (b"Cyggg", 8.5),
    ],
    ids=str,
)
def test_the_base_is_never_hung_whenever_it_restarts(after):
    keys, seconds = after

    async def scenario(bench):
        await until_sent(bench, keys)
        await anyio.sleep(seconds)
        order(bench, "base restart")
        runs = bench.simulator.base.runs
        runs.clear()
        await until(lambda: "C" in runs, validation.run_timeout(bench.bus) + 100, step=5)
        await anyio.sleep(5)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert bench.simulator.base.runs[0] == "A"
    assert not is_stuck(bench)


def test_a_reset_whose_end_has_waited_is_not_followed_by_a_run():
    async def scenario(bench):
        await anyio.sleep(10)
        deliver, held = bench.wire.to_bridge, bytearray()
        bench.wire.to_bridge = held.extend
        await anyio.sleep(15)
        order(bench, "base restart")
        await anyio.sleep(5)
        bench.wire.to_bridge = deliver
        bench.line._receive(bytes(held), bench.now() - 6)  # as after a stall of the host
        await anyio.sleep(30)

    bench = bench_of("base_station")
    opener = bench.adapter._open

    def remember(settings, tap):
        return Remembering(opener(settings, tap), bench)

    bench.adapter._open = remember
    bench.run(scenario)
    assert (sent(bench), is_stuck(bench)) == (b"AyAyCy", False)


class Remembering:
    """Keeps the line that a driver opens in `bench.line`."""

    def __init__(self, opening, bench):
        self._opening, self._bench = opening, bench

    async def __aenter__(self):
        self._bench.line = await self._opening.__aenter__()
        return self._bench.line

    async def __aexit__(self, *error):
        return await self._opening.__aexit__(*error)


@pytest.mark.parametrize("keys", [b"Cyg", b"Cyggg"])
def test_nothing_is_sent_into_a_block_that_has_gone_unheard(keys):
    async def scenario(bench):
        await until_sent(bench, keys)
        await anyio.sleep(1)
        deliver, bench.wire.to_bridge = bench.wire.to_bridge, lambda data: None
        await anyio.sleep(20)
        bench.wire.to_bridge = deliver
        await until(lambda: bench.simulator.base.runs.count("C") == 2, 300)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert not is_stuck(bench)


# Before the first command, in the reset, in the run, in two blocks, and just after the last.
@pytest.mark.parametrize(
    ("when", "away"),
    [(2, 0), (4, 0), (20, 0), (500, 0), (1125, 60), (1180, 60), (1249, 0), (1252, 0)],
)
def test_the_uart_is_never_overrun_whenever_the_bridge_restarts(when, away):
    async def scenario(bench):
        await anyio.sleep(when)
        for _ in range(3):
            await restart(bench, away / 3)
            await anyio.sleep(0.5)
        runs = bench.simulator.base.runs
        runs.clear()
        await until(lambda: "C" in runs, validation.run_timeout(bench.bus) + 1300, step=20)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert not is_stuck(bench)


@pytest.mark.parametrize(
    ("keys", "seconds", "away", "lost_lines"),
    [(b"Cyg", 0, 60, 90), (b"Cyg", 20, 1, 24), (b"Cygg", 10, 60, 91), (b"Cyggg", 0, 20, 15)],
)
def test_a_restart_in_an_upload_keeps_what_was_received_and_counts_it_once(
    keys, seconds, away, lost_lines
):
    async def scenario(bench):
        order(bench, "load s1 36000 0")
        await until_sent(bench, keys)
        await anyio.sleep(seconds)
        await restart(bench, away)
        await batches(bench, 1, within=200)
        counted = bench.core.value("s1", ENERGY)
        await until(lambda: bench.simulator.base.runs.count("C") == 2, 60)
        await restart(bench)
        await batches(bench, 1)
        return counted

    bench = bench_of("base_station")
    counted = bench.run(scenario)
    per_line = 3.845 / 100
    assert (285 - lost_lines) * per_line * 0.995 < counted < 287 * per_line
    assert bench.core.value("s1", ENERGY) - counted == pytest.approx(287 * per_line, rel=0.005)
    assert values(bench, "s1", "total.active_power") == pytest.approx([36000] * 2, rel=0.05)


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


def test_no_run_begins_unless_a_note_on_disk_guards_it():
    bench = bench_of("base_station")
    bench.core.disk_works = False
    bench.run(lambda bench: anyio.sleep(100))
    assert sent(bench) == b""


def test_runs_go_on_without_a_disk_and_their_energy_is_stored_when_it_returns():
    async def scenario(bench):
        order(bench, "load s1 36000 0")
        await anyio.sleep(100)
        bench.core.disk_works = False
        await batches(bench, 2, within=1400)
        assert values(bench, "s1", ENERGY) == [None, None]
        bench.core.disk_works = True
        await anyio.sleep(11)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert values(bench, "s1", "total.active_power") == pytest.approx([36000] * 2, rel=0.05)
    assert bench.core.value("s1", ENERGY) == pytest.approx(2 * 287 * 3.845 / 100, rel=0.005)


def test_a_note_that_a_failed_disk_left_out_of_date_overruns_nothing():
    async def scenario(bench):
        await until_sent(bench, b"Cyg")
        bench.core.disk_works = False
        await until(lambda: bench.simulator.base.runs.count("C") == 2, 300)
        await bench.stop_driver()
        bench.core.disk_works = True
        for _ in range(3):
            bench.start_driver()
            await anyio.sleep(20)
            await bench.stop_driver()
        bench.start_driver()
        await until(lambda: bench.simulator.base.runs.count("C") == 3, 1400, step=5)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert not is_stuck(bench)


def test_a_base_that_has_restarted_is_reset_after_run_timeout():
    async def scenario(bench):
        await anyio.sleep(100)
        order(bench, "base restart")
        await anyio.sleep(2900)
        assert sent(bench) == b"AyCy"
        await until(lambda: not bench.core.online["s1"], 100)
        assert "nothing is heard from the base" in bench.core.causes["s1"]
        await batches(bench, 1)

    bench = bench_of("base_station", run_timeout=Duration(3000))
    bench.run(scenario)
    assert sent(bench).startswith(b"AyCygAyCy")


def test_damaged_lines_and_ends_are_counted_and_the_rest_is_kept():
    async def scenario(bench):
        order(bench, "load s1 36000 0")
        await anyio.sleep(100)
        intact = bench.wire._spoil

        def spoil(data):
            lost = data == b"EOF" or data.startswith((b"40\t", b"92\t"))
            return data.replace(b"\t", b"", 1).replace(b"O", b"0") if lost else intact(data)

        bench.wire._spoil = spoil
        await batches(bench, 1)

    bench = bench_of("base_station")
    bench.run(scenario)
    assert bench.core.link_errors["", "framing"] == 2 + 4
    assert bench.core.counts["rounds_total", ""] == 3 + 286
    assert bench.core.value("s1", ENERGY) > 10
    assert not is_stuck(bench)


def test_stray_bytes_and_an_unexpected_echo_cost_no_line():
    bench = bench_of("base_station", simulate=Faults(stray=1.0, echo=True))
    bench.run(lambda bench: batches(bench, 1))
    assert bench.core.counts["rounds_total", ""] == 3 + 288
    assert not bench.core.link_errors


def test_radio_loss_never_makes_up_energy_and_the_estimate_has_what_it_costs():
    latched = []

    async def scenario(bench):
        order(bench, "load s1 36000 0")
        bench.simulator.stations["s1"].on_latch = lambda payload: latched.append(bench.now())
        await batches(bench, 1, within=2600)

    bench = bench_of("base_station", simulate=Faults(loss=0.1))
    bench.run(scenario)
    flowed = (latched[-1] - latched[0]) / 100
    counted = bench.core.value("s1", ENERGY)
    assert bench.core.value("s1", "total.energy_export") == 0
    assert counted < 0.95 * flowed
    assert bench.core.value("s1", f"{ENERGY}_estimate") == pytest.approx(flowed, rel=0.03)
    assert bench.core.value("s1", "energy_coverage") == pytest.approx(counted / flowed, abs=0.03)
