import itertools
from collections import defaultdict

import anyio
import pytest

from adapters.kit.testing import AdapterContract
from adapters.spiral import SpiralAdapter
from adapters.spiral.settings import RadioFaults
from adapters.spiral.simulator import INVENTED
from adapters.spiral.simulator.station import frame
from bridge.model import Duration, Outcome
from tests.adapters.spiral.sites import (
    OTHER,
    SpiralLines,
    bench_of,
    binary,
    bus_of,
    full_stations,
    order,
    sent,
    station,
)

STATIONS = station(1, poll=20), station(2, ("analog.11",), analog_channels=12)


class WritesARelay:
    write = "s1", {"relay.A.0": True}

    def written(self, bench):
        return bench.simulator.stations["s1"].relays[0]


class TestContract(WritesARelay, SpiralLines):
    bus = bus_of(*STATIONS, dialect=OTHER)


class TestContractWithABinaryChecksumEchoAndNoModem(WritesARelay, AdapterContract):
    adapter = SpiralAdapter
    patience = 120
    bus = bus_of(
        *STATIONS,
        dialect=binary("mark", "low_first"),
        stop_bits=2,
        channel_access="none",
        echo=True,
    )


async def first_readings(bench):
    await bench.until(lambda: bench.core.value("s1", "analog.0"), 30)
    await anyio.sleep(1)


@pytest.mark.parametrize("ignored", ["A", "D"])
def test_a_station_that_ignores_one_kind_of_poll_stays_online(ignored):
    async def scenario(bench):
        remote = bench.simulator.stations["s1"]
        obey = remote.obey
        remote.obey = lambda request, now: None if request == ignored else obey(request, now)
        await bench.until(lambda: bench.core.online.get("s1"), 60)
        for _ in range(600):
            await anyio.sleep(1)
            assert bench.core.online["s1"]
        assert bench.core.link_errors["s1", "timeout"] > 9

    bench_of(station(1)).run(scenario)


def test_a_day_of_16_full_stations_on_a_bad_channel_starves_none_and_reads_true():
    faults = RadioFaults(loss=0.01, damage=0.01, busy=0.05, squelch=0.3, unasked=Duration(600))
    bench = bench_of(*full_stations(16), simulate=faults)
    times = defaultdict(list)

    def note(reading):
        if reading.source in ("analog.63", "input.D.7"):
            address = int(reading.device[1:])
            assert reading.value == (address if reading.source == "analog.63" else address % 2)
            times[reading.device, reading.source].append(reading.sampled)

    async def scenario(bench):
        bench.core.keep_history, bench.core.on_reading, bench.wire.batch = False, note, 0.9
        for address in range(1, 17):
            order(bench, f"analog s{address} 63 {address}")
            order(bench, f"input s{address} D.7 {'on' if address % 2 else 'off'}")
        start = bench.now()
        for hour in range(24):
            await anyio.sleep_until(start + 3600 * hour + 1800)
            result = await bench.write(f"s{hour % 16 + 1}", {"relay.B.1": True})
            assert result.outcome is Outcome.SENT
        await anyio.sleep_until(start + 86400)
        return start, bench.now()

    start, end = bench.run(scenario)
    timing = bench.adapter.timing(bench.bus)
    assert len(times) == 32
    for key, each in times.items():
        assert len(each) > 300
        assert max(b - a for a, b in itertools.pairwise([start, *each, end])) < 3 * timing.period(
            *key
        )
    assert all(bench.core.online.values())


def test_an_unsolicited_frame_is_read_and_counted():
    async def scenario(bench):
        await first_readings(bench)
        order(bench, "input s1 A.0 on")
        order(bench, "report s1 digital")
        changed, asked = bench.now(), len(sent(bench))
        await bench.until(lambda: bench.core.value("s1", "input.A.0"), 3)
        assert bench.core.latest["s1", "input.A.0"].sampled <= changed + 0.01
        assert bench.core.counts["unsolicited_frames_total", "s1"] == 1
        assert len(sent(bench)) == asked

    bench_of(station(1, poll=600)).run(scenario)


def test_a_reading_is_as_old_as_its_request_however_long_the_reply_takes():
    async def scenario(bench):
        await bench.until(lambda: sent(bench), 5)
        await bench.until(lambda: bench.core.readings, 20)
        reading = bench.core.readings[0]
        assert reading.sampled == pytest.approx(sent(bench)[0][0], abs=0.01)
        assert reading.reported - reading.sampled > 9

    bench_of(station(1, ("analog.0",), analog_channels=64)).run(scenario)


def test_a_late_reply_is_never_taken_for_another_stations():
    async def scenario(bench):
        bench.wire.batch = 0.5
        for address in (1, 2, 3):
            order(bench, f"analog s{address} 0 {address}")
        await anyio.sleep(1500)

    faults = RadioFaults(loss=0.05, damage=0.05, delay=Duration(4), squelch=0.5)
    stations = [station(n, ("analog.0",), poll=0) for n in (1, 2, 3)]
    bench = bench_of(*stations, simulate=faults, channel_access="none")
    bench.run(scenario)
    readings = [r for r in bench.core.readings if r.source == "analog.0"]
    assert len(readings) > 200
    assert all(r.device == f"s{r.value:g}" for r in readings)
    assert {kind for _, kind in bench.core.link_errors} >= {"timeout", "checksum", "framing"}


def dating_errors(trouble, seconds):
    """For each reading: when it came, and how much younger than the truth it was dated."""
    times = []

    async def scenario(bench):
        for count in range(1200):
            order(bench, f"analog s1 0 {count}")
            times.append(bench.now())
            if count in (100, 100 + 10 * seconds):
                order(bench, trouble if count == 100 else f"{trouble.split()[0]} 0")
            await anyio.sleep(0.1)

    quick = {"key_up": Duration(0.02), "rest": Duration(0.02), "timeout": Duration(0.4)}
    bench = bench_of(station(1, ("analog.0",), poll=1), channel_access="none", baud=9600, **quick)
    bench.run(scenario)
    readings = [r for r in bench.core.readings if r.source == "analog.0"]
    return [(r.reported - times[0], r.sampled - times[int(r.value)] - 0.1) for r in readings]


def test_a_late_reply_is_not_dated_by_a_later_request():
    errors = dating_errors("delay 2s", seconds=4)
    assert len(errors) > 100
    assert max(error for _, error in errors) <= 0


def test_a_lost_request_ages_replies_only_while_its_own_could_still_come():
    errors = dating_errors("loss 1", seconds=1)
    assert min(error for _, error in errors) < -0.3
    assert min(error for time, error in errors if time > 30) > -0.2


GOOD = frame(INVENTED, 0, 1, "DFF")


@pytest.mark.parametrize(
    ("data", "blamed", "kind"),
    [
        (b"\xfe\x00\r", "", "framing"),
        (GOOD[:6], "", "framing"),
        (GOOD[:3] + bytes([GOOD[3] ^ 0x80]) + GOOD[4:], "", "checksum"),
        (GOOD[:6] + b"00" + GOOD[8:], "", "checksum"),
        (frame(INVENTED, 0, 9, "DFF"), "", "unexpected"),
        (frame(INVENTED, 2, 1, "DFF"), "", "unexpected"),
        (frame(INVENTED, 0, 1, "XFF"), "", "unexpected"),
        (frame(INVENTED, 2, 0, "D"), "", "unexpected"),
        (frame(INVENTED, 0, 1, "DFFFF"), "s1", "unexpected"),
    ],
)
def test_bad_input_is_counted_and_dropped_and_the_next_frame_is_read(data, blamed, kind):
    async def scenario(bench):
        await first_readings(bench)
        before = len(bench.core.readings)
        bench.wire.send(data + frame(INVENTED, 0, 1, "D01"))
        await bench.until(lambda: bench.core.value("s1", "input.A.0"), 2)
        assert [r.value for r in bench.core.readings[before:]] == [True] + [False] * 7
        assert bench.core.link_errors == {(blamed, kind): 1}

    bench_of(station(1, poll=600)).run(scenario)


def test_another_stations_frame_does_not_answer_a_poll():
    async def scenario(bench):
        order(bench, "silence s1")
        await bench.until(lambda: sent(bench), 5)
        order(bench, "report s2 digital")
        await bench.until(lambda: bench.core.link_errors["s1", "timeout"], 5)
        assert {reading.device for reading in bench.core.readings} == {"s2"}
        assert bench.core.online == {"s2": True}

    bench_of(station(1), station(2)).run(scenario)


def test_a_reply_that_breaks_off_is_asked_for_again_without_waiting_out_its_length():
    async def scenario(bench):
        order(bench, "truncate s1")
        await bench.until(lambda: len(sent(bench)) == 2, 11)
        await bench.until(lambda: bench.core.readings, 12)
        assert bench.core.link_errors["", "framing"] == 1
        await bench.until(lambda: bench.core.counts["retries_total", "s1"] == 1, 0.1)

    bench_of(station(1, ("analog.0",), analog_channels=64)).run(scenario)


def test_a_station_of_another_size_is_named_once_with_the_right_setting(caplog):
    async def scenario(bench):
        bench.simulator.stations["s1"].settings = station(1, analog_channels=16).settings
        await anyio.sleep(300)
        assert not [each for each in bench.core.readings if each.source.startswith("analog")]

    bench_of(station(1, ("analog.0",))).run(scenario)
    assert caplog.text.count("s1: its reply fits analog_channels: 16, not 8") == 1


def test_an_unexpected_echo_is_survived_and_its_setting_named(caplog):
    async def scenario(bench):
        bench.wire.echo = True
        await first_readings(bench)
        assert not bench.core.link_errors

    bench_of(station(1)).run(scenario)
    assert "set echo: true" in caplog.text


def test_a_dead_station_takes_little_of_the_channel():
    async def scenario(bench):
        async def polls_of_the_living():
            before = bench.core.counts["requests_total", "s2"]
            await anyio.sleep(1500)
            return bench.core.counts["requests_total", "s2"] - before

        bench.wire.batch = 0.9
        healthy = await polls_of_the_living()
        order(bench, "silence s1")
        await bench.until(lambda: not bench.core.online["s1"], 120)
        assert await polls_of_the_living() > 1.9 * healthy

    bench_of(station(1, poll=0), station(2, poll=0)).run(scenario)


@pytest.mark.parametrize(
    "line",
    [
        "analog",
        "analog s1 8 0",
        "analog s1 0 nan",
        "input s1 B.0 on",
        "relay s9 A.0 on",
        "busy 1",
        "carrier never",
        "unasked 0",
    ],
)
def test_the_simulator_refuses_a_wrong_order(line):
    async def scenario(bench):
        with pytest.raises(ValueError, match=r"orders:|no device|has 8 analog|ports are"):
            order(bench, line)

    bench_of(station(1)).run(scenario)
