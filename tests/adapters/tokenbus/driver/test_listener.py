import anyio
import pytest

from bridge.model import Duration, Faults
from tests.adapters.tokenbus import benches
from tests.adapters.tokenbus.benches import bench_of, lose, order, record_air, rounds, values


class TestContract(benches.TokenBusContract):
    bus = benches.contract_bus("listen")


def counts(bench, metric):
    return [bench.core.counts[metric, key] for key in ("s1", "s2", "s3")]


def test_it_never_transmits_and_counts_every_nack_through_the_modem():
    async def scenario(bench):
        order(bench, "modem_loss 0")
        await rounds(bench, 100)

    bench = bench_of("listen", simulate=Faults(loss=0.1, delay=Duration(0.004)))
    bench.run(scenario)
    assert {direction for _, direction, _ in bench.core.traffic} == {"rx"}
    on_air = bench.simulator.nacks.by_address
    assert counts(bench, "nacks_total")[1:] == [on_air[2], on_air[3]]
    assert on_air[2] > 20


@pytest.mark.parametrize("unheard", [None, "05 23 00 03", "05 20 00 FF C1"])
def test_the_nack_after_a_misaddressed_token_is_the_bases_fault(unheard):
    async def scenario(bench):
        await rounds(bench, 2)
        lose(bench.simulator.stations["s3"], "05 43 02")
        await rounds(bench, 1)
        if unheard:
            lose(bench.simulator.modem, unheard)
        await rounds(bench, 3)

    bench = bench_of("listen")
    bench.run(scenario)
    assert bench.simulator.nacks.by_address[1] == 1
    assert counts(bench, "nacks_total") == [0, 0, bench.simulator.nacks.by_address[3]]
    assert bench.core.counts["misaddressed_tokens_total", ""] == 1


def test_a_dead_stations_repeats_are_its_own_and_not_station_ones():
    async def scenario(bench):
        order(bench, "silence s3")
        air = record_air(bench)
        await rounds(bench, 3)
        return [packet for _, packet in air]

    bench = bench_of("listen")
    air = bench.run(scenario)
    assert {"05 23 03 04 AA", "05 23 00 04 AA", "05 41 01 00 C1", "05 20 00 FF CF"} <= set(air)
    assert counts(bench, "command_resends_total") == [0, 0, 3 * 14]
    assert counts(bench, "station_failures_total") == [0, 0, 3]
    assert bench.core.counts["misaddressed_tokens_total", ""] == 2


def test_a_reading_whose_command_went_unheard_gives_no_power():
    async def scenario(bench):
        await rounds(bench, 3)
        lose(bench.simulator.modem, "05 20")
        await rounds(bench, 2)

    bench = bench_of("listen")
    bench.run(scenario)
    assert len(values(bench, "s1", "a.raw.active")) == 4
    assert values(bench, "s1", "a.voltage") == pytest.approx([230] * 2, rel=0.045)


def test_stations_go_offline_when_the_air_falls_silent():
    async def scenario(bench):
        await rounds(bench, 3)
        order(bench, "modem_loss 1")
        await anyio.sleep(16)
        assert not any(bench.core.online.values())

    bench_of("listen").run(scenario)
