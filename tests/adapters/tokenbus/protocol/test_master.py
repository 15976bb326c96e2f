from itertools import pairwise

import anyio
import pytest

from adapters.tokenbus.simulator.base import OriginalBase
from adapters.tokenbus.simulator.station import Station
from bridge.model import Duration, Faults
from tests.adapters.tokenbus import benches
from tests.adapters.tokenbus.benches import (
    bench_of,
    lose,
    order,
    record_air,
    rounds,
    station,
    values,
)


class TestContract(benches.TokenBusContract):
    bus = benches.contract_bus("master")


def next_round(trouble=lambda bench: None, addresses=(1, 2, 3), **settings):
    """The bench, and the packets of the round that follows `trouble`."""

    async def scenario(bench):
        await rounds(bench, 3)
        await anyio.sleep(0.1)
        trouble(bench)
        air = record_air(bench)
        await rounds(bench, 1)
        await anyio.sleep(0.01)
        return air[next(n for n, (_, p) in enumerate(air) if p.startswith("05 20")) :]

    bench = bench_of("master", addresses, **settings)
    return bench, bench.run(scenario)


def ours(air):
    return [packet for _, packet in air if packet[3] != "4"]


def test_a_clean_round_is_the_thesiss_byte_for_byte():
    _, air = next_round(addresses=(1, 2))
    assert [packet if len(packet) == 14 else packet[:11] for _, packet in air] == [
        "05 20 00 FF C1",
        "05 23 00 01 AA",
        "05 41 01 00 C1",
        "16 44 01 00",
        "16 45 01 00",
        "05 43 01 02 AA",
        "05 41 02 00 C1",
        "16 44 02 00",
        "16 45 02 00",
        "05 43 02 03 AA",
        "05 11 00 FF C1",
    ]
    pauses = [round(1000 * (later - earlier)) for (earlier, _), (later, _) in pairwise(air)]
    assert pauses == pytest.approx([25, 32, 25, 50, 50, 32, 25, 50, 50, 57], abs=2)


def test_the_all_clear_repeats_until_the_next_round():
    async def scenario(bench):
        await rounds(bench, 2)
        air = record_air(bench)
        await rounds(bench, 1)
        return [time for time, packet in air if packet[:5] in ("05 11", "05 20")]

    *pauses, _round = (b - a for a, b in pairwise(bench_of("master").run(scenario)))
    assert pauses == pytest.approx([0.2] * 21 + [pauses[-1]], abs=1e-3)
    assert 0.025 <= pauses[-1] <= 0.225


def test_a_station_that_missed_the_command_gets_it_again():
    bench, air = next_round(lambda bench: lose(bench.simulator.stations["s2"], "05 20"))
    assert ours(air)[2:] == ["05 20 00 FF C2", "05 23 00 02 AA", "05 11 00 FF C2"]
    assert bench.core.counts["command_resends_total", "s2"] == 1
    first, late = (bench.core.latest[key, "a.voltage"].sampled for key in ("s1", "s2"))
    assert late - first == pytest.approx(air[6][0] - air[0][0], abs=1e-3)


def test_a_lost_packet_brings_three_nacks_that_count_once_and_all_go_back():
    bench, air = next_round(lambda bench: lose(bench.simulator.modem, "16 45 02"))
    assert ours(air)[-5:-1] == ["05 12 00 02 45"] * 3 + ["05 23 00 02 AA"]
    assert [packet[6:8] for _, packet in air if packet.startswith("05 41")] == [
        *("01", "02", "03", "02", "03")
    ]
    counts = bench.core.counts
    assert [counts["nacks_total", key] for key in ("s1", "s2", "s3")] == [0, 1, 0]
    assert [counts["resent_messages_total", key] for key in ("s1", "s2", "s3")] == [0, 1, 1]
    assert [counts["messages_total", key] for key in ("s1", "s2", "s3")] == [4, 4, 4]


def test_a_station_whose_whole_message_was_lost_is_brought_back_by_a_nack():
    def trouble(bench):
        for start in ("05 41 03", "16 44 03", "16 45 03", "05 43 03"):
            lose(bench.simulator.modem, start)

    bench, _ = next_round(trouble)
    assert bench.core.counts["messages_total", "s3"] == 4


def test_old_readings_that_a_nack_brings_are_no_sample():
    def trouble(bench):
        lose(bench.simulator.stations["s3"], "05 20", times=4)
        lose(bench.simulator.modem, "16 44 01")

    bench, _ = next_round(trouble)
    assert bench.core.counts["messages_total", "s3"] == 4
    assert len(values(bench, "s3", "a.raw.active")) == len(values(bench, "s1", "a.raw.active")) - 1


def test_a_station_that_never_got_the_last_token_answers_for_energy_only():
    async def scenario(bench):
        await rounds(bench, 3)
        lose(bench.simulator.stations["s1"], "05 23", times=3)
        await rounds(bench, 2)
        await anyio.sleep(0.01)

    bench = bench_of("master")
    bench.run(scenario)
    assert bench.core.counts["station_failures_total", "s1"] == 1
    assert (len(values(bench, "s1", "a.voltage")), len(values(bench, "s2", "a.voltage"))) == (1, 3)
    energy = bench.core.latest["s1", "total.energy_import"]
    assert energy.value > values(bench, "s1", "total.energy_import")[-2]
    assert energy.reported - energy.sampled > 5


@pytest.mark.parametrize("limit", [0, 2, 5])
def test_nacks_are_bounded_and_the_rest_of_the_round_goes_on(limit):
    bench, _ = next_round(lambda b: lose(b.simulator.modem, "16 44 02", 99), max_nacks=limit)
    assert bench.core.counts["nacks_total", "s2"] == limit
    assert bench.core.counts["station_failures_total", "s2"] == 1
    assert bench.core.counts["messages_total", "s3"] == 4


def test_a_dead_station_costs_little_and_its_token_is_passed_on():
    async def scenario(bench):
        await rounds(bench, 1)
        order(bench, "silence s2")
        await rounds(bench, 4)
        air = record_air(bench)
        await rounds(bench, 1)
        return [packet for packet in ours(air) if not packet.startswith("05 11")]

    bench = bench_of("master")
    assert bench.run(scenario) == ["05 20 00 FF C1", "05 23 00 01 AA", "05 23 02 03 AA"]
    healthy, *later = bench.core.samples["round_duration_seconds", ""]
    assert max(later) - healthy <= 0.3
    assert bench.core.online == {"s1": True, "s2": False, "s3": True}


def test_on_a_lossy_channel_silence_gets_more_tries():
    async def scenario(bench):
        await rounds(bench, 1)
        lose(bench.simulator.modem, "16 44 01")
        order(bench, "silence s3")
        await rounds(bench, 1)

    bench = bench_of("master")
    bench.run(scenario)
    assert bench.core.counts["command_resends_total", "s3"] == 6
    first, second = bench.core.samples["round_duration_seconds", ""]
    assert second - first < 1.3


def test_the_token_is_carried_over_gaps():
    bench, air = next_round(addresses=(2, 3, 16))
    assert ours(air) == ["05 20 00 FF C1", "05 23 00 02 AA", "05 23 0F 10 AA", "05 11 00 FF C1"]
    assert bench.core.value("s16", "a.voltage") == pytest.approx(230, rel=0.04)


def test_stations_that_are_not_configured_are_not_talked_over():
    def trouble(bench):
        for address in (2, 4):
            Station(bench.simulator.air, station(address))

    bench, air = next_round(trouble, addresses=(1, 3))
    assert [packet for _, packet in air[-2:]] == ["05 43 04 05 AA", "05 11 00 FF C1"]
    assert (len(ours(air)), bench.simulator.air.collisions) == (3, 0)


def test_a_station_without_mains_reads_zero_volts():
    async def scenario(bench):
        order(bench, "voltage s1 0")
        order(bench, "load s1 0 0")
        await rounds(bench, 5)

    bench = bench_of("master")
    bench.run(scenario)
    assert values(bench, "s1", "a.voltage") == [0, 0, 0]


def test_a_stations_restart_adds_no_energy_and_is_a_counted_gap():
    async def scenario(bench):
        order(bench, "load s1 7200 0")
        await rounds(bench, 4)
        order(bench, "restart s1")
        await rounds(bench, 3)
        await anyio.sleep(0.01)

    bench = bench_of("master")
    bench.run(scenario)
    good = pytest.approx(7200, rel=0.04)
    assert values(bench, "s1", "total.active_power") == [good, good, None, good, good]
    assert bench.core.counts["energy_gap_seconds_total", "s1"] == pytest.approx(5, abs=0.01)
    assert bench.core.value("s1", "total.energy_import") == pytest.approx(0.04, rel=0.02)


def test_the_test_pattern_is_invalid_and_the_log_says_why(caplog):
    async def scenario(bench):
        order(bench, "pattern s1 on")
        await rounds(bench, 5)

    bench = bench_of("master")
    bench.run(scenario)
    assert set(values(bench, "s1", "a.voltage") + values(bench, "s1", "a.energy_import")) == {None}
    assert bench.core.value("s1", "a.raw.active") == 126 << 16
    assert caplog.text.count("s1 sends the prototype firmware's test pattern") == 1


def test_through_the_modem_nacks_are_exact_and_point_at_the_weak_link():
    async def scenario(bench):
        order(bench, "loss s2 0.3")
        await rounds(bench, 120)

    bench = bench_of("master", simulate=Faults(loss=0.02, delay=Duration(0.012)))
    bench.run(scenario)
    nacks = [bench.core.counts["nacks_total", f"s{n}"] for n in (1, 2, 3)]
    assert nacks == [bench.simulator.nacks.by_address[n] for n in (1, 2, 3)]
    assert nacks[1] > 4 * max(nacks[0], nacks[2]) > 0
    assert not bench.simulator.modem.dropped


@pytest.mark.parametrize("echo", [False, True])
def test_its_own_echo_is_not_taken_for_another_base(echo, caplog):
    bench, air = next_round(echo=echo, simulate=Faults(echo=True))
    assert ours(air) == ["05 20 00 FF C1", "05 23 00 01 AA", "05 11 00 FF C1"]
    assert "another base" not in caplog.text
    assert not bench.core.link_errors


def garble(bench):
    bench.simulator.modem.hear = lambda packet: bench.wire.send(b"noise\xc0")


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (lambda b: order(b, "silence s1"), "though the modem hears other radios"),
        (lambda b: order(b, "modem_loss 1"), "nothing is heard on the air"),
        (lambda b: lose(b.simulator.modem, "16 45 01", 999), "only parts of its messages"),
        (garble, "only damaged or stray bytes"),
        (lambda b: OriginalBase(b.simulator.air, 3, None) and order(b, "loss s1 1"), "another"),
    ],
)
def test_the_offline_cause_names_what_was_heard(trouble, words):
    async def scenario(bench):
        await rounds(bench, 3)
        trouble(bench)
        await rounds(bench, 6)

    bench = bench_of("master")
    bench.run(scenario)
    assert words in bench.core.causes["s1"]
