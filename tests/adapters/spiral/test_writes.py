import anyio
import msgspec
import pytest

from adapters.spiral.settings import RadioFaults
from adapters.spiral.simulator.station import frame
from bridge.model import Duration, Outcome
from tests.adapters.spiral.sites import OTHER, bench_of, full_stations, order, sent, station

ON = {"relay.A.0": True}
FAST = {"baud": 9600, "key_up": Duration(0.02), "rest": Duration(0.02), "timeout": Duration(0.4)}
PAUSED = "not sent: earlier writes may be acknowledged for another 15 s"


def relay_frames(bench):
    return [(time, text) for time, text in sent(bench) if "R" in text or "!" in text]


def test_relays_of_one_port_go_in_one_frame_that_is_sent_and_not_confirmed():
    async def scenario(bench):
        order(bench, "relay s1 B.3 on")
        order(bench, "relay s1 B.5 on")
        values = {"relay.B.0": True, "relay.B.7": True, "relay.B.2": False, "relay.B.3": False}
        assert await bench.write("s1", values) == (Outcome.SENT, None)
        assert [text for _, text in relay_frames(bench)] == ["@0100RB810C31\r"]
        relays = bench.simulator.stations["s1"].relays
        assert [n for n, on in enumerate(relays) if on] == [8, 13, 15]

    bench_of(station(1, digital_ports=2)).run(scenario)


def test_a_write_waits_for_the_exchange_in_flight_and_no_longer():
    async def scenario(bench):
        bench.wire.batch = 0.5
        for trial in range(60):
            await anyio.sleep(3.5 + 0.37 * trial % 15)
            asked, polls = bench.now(), len(sent(bench))
            await bench.write("s2", ON)
            began, text = sent(bench)[polls]
            assert "R" in text
            heard = max(time for time, way, _ in bench.core.traffic if way == "rx")
            # The rest after a frame, the board's CTS, and the transmitter's settling.
            assert began - max(asked, heard) < 0.5 + 0.1 + 1 + 0.05

    bench_of(*full_stations(16)).run(scenario)


def test_a_write_does_not_wait_for_the_retries_of_a_poll():
    async def scenario(bench):
        order(bench, "silence s1")
        await bench.until(lambda: sent(bench), 5)
        await bench.write("s2", ON)
        assert sent(bench)[1:] == relay_frames(bench)

    bench_of(station(1), station(2)).run(scenario)


def test_the_inputs_are_read_next_after_a_write_even_when_other_polls_are_overdue():
    async def scenario(bench):
        await anyio.sleep(20)
        await bench.write("s16", ON)
        await bench.until(lambda: bench.core.value("s16", "input.A.0"), 4)

    bench_of(*full_stations(16)).run(scenario)


def test_a_stream_of_writes_starves_no_station():
    async def scenario(bench):
        bench.wire.batch = 0.9
        for number in range(80):
            assert (await bench.write("s1", {"relay.A.0": number % 2 == 0})).outcome is Outcome.SENT
        assert bench.core.value("s3", "analog.0")

    bench_of(*full_stations(3)).run(scenario)


def test_an_unacknowledged_write_is_sent_again_and_then_fails():
    async def scenario(bench):
        order(bench, "silence s1")
        assert await bench.write("s1", ON) == (Outcome.FAILED, "the station did not acknowledge")
        assert len(relay_frames(bench)) == 3

    bench_of(station(1), dialect=OTHER).run(scenario)


@pytest.mark.parametrize(
    ("template", "sender", "text"), [("ok", 2, "ok"), ("ok{port}{on}", 1, "okA02")]
)
def test_the_acknowledgement_of_another_station_or_relay_confirms_nothing(template, sender, text):
    dialect = msgspec.structs.replace(OTHER, relay_reply=template)

    async def scenario(bench):
        assert (await bench.write("s1", ON)).outcome is Outcome.CONFIRMED
        order(bench, "silence s1")
        bench.wire.send(frame(dialect, dialect.central, sender, text), at=bench.now() + 3)
        assert (await bench.write("s1", ON)).outcome is Outcome.FAILED
        assert bench.core.link_errors[f"s{sender}", "unexpected"] == 1

    bench_of(station(1), station(2), dialect=dialect).run(scenario)


def test_a_late_acknowledgement_does_not_confirm_the_next_write():
    async def scenario(bench):
        order(bench, "silence s1")
        assert (await bench.write("s1", ON)).outcome is Outcome.FAILED
        bench.wire.send(frame(OTHER, OTHER.central, 1, "ok"), at=bench.now() + 2.5)
        assert (await bench.write("s1", {"relay.A.0": False})).outcome is Outcome.FAILED

    bench_of(station(1), dialect=OTHER, retries=0).run(scenario)


def test_a_lost_acknowledgement_does_not_fail_the_next_write():
    async def scenario(bench):
        order(bench, "silence s1")
        assert (await bench.write("s1", ON)).outcome is Outcome.FAILED
        order(bench, "resume s1")
        assert (await bench.write("s1", ON)).outcome is Outcome.CONFIRMED

    bench_of(station(1), dialect=OTHER, retries=0).run(scenario)


def test_steady_writes_with_a_short_deadline_recover_from_lost_acknowledgements():
    async def scenario(bench):
        async def write(number):
            await anyio.sleep(0.3)
            return await bench.write("s1", {"relay.A.0": bool(number % 2)}, within=1)

        order(bench, "silence s1")
        for number in range(8):
            await write(number)
        order(bench, "resume s1")
        results = [await write(number) for number in range(80)]

        assert all("earlier write" in each.reason for each in results[:3])
        assert results[3] == (Outcome.FAILED, PAUSED)
        before = len(relay_frames(bench))
        assert {(await write(number)).outcome for number in range(10)} == {Outcome.CONFIRMED}
        assert len(relay_frames(bench)) == before + 10

    bench_of(station(1), dialect=OTHER, **FAST).run(scenario)


@pytest.mark.parametrize("access", ["modem", "none"])
@pytest.mark.parametrize(
    "faults",
    [
        RadioFaults(loss=0.25, delay=Duration(4)),
        RadioFaults(loss=0.25, delay=Duration(4), busy=0.3, unasked=Duration(10), seed=1),
    ],
    ids=["late", "late and unasked"],
)
def test_a_confirmed_write_has_always_happened(access, faults):
    async def scenario(bench):
        bench.wire.batch = 0.5
        outcomes, relays = set(), bench.simulator.stations["s1"].relays
        for number in range(1, 150):
            levels = [bool(number >> bit & 1) for bit in range(8)]
            result = await bench.write("s1", {f"relay.A.{n}": on for n, on in enumerate(levels)})
            outcomes.add(result.outcome)
            assert result.outcome is Outcome.FAILED or relays == levels
        assert outcomes == {Outcome.CONFIRMED, Outcome.FAILED}

    bench_of(station(1), dialect=OTHER, simulate=faults, channel_access=access).run(scenario)
