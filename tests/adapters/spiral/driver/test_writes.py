import asyncio

import anyio
import pytest

from adapters.spiral.settings import RadioFaults
from adapters.spiral.simulator import INVENTED
from adapters.spiral.simulator.station import frame
from bridge.model import Duration, Outcome
from bridge.model.messages import Finished
from tests.adapters.spiral.sites import (
    FAST,
    ON,
    bench_of,
    first_poll,
    full_stations,
    order,
    relay_frames,
    sent,
    station,
)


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


@pytest.mark.parametrize("seed", range(3))
def test_writes_reach_the_air_in_the_order_in_which_they_came(seed):
    async def scenario(bench):
        bench.wire.batch = 0.5
        async with anyio.create_task_group() as tasks:
            for number in range(1, 120):
                values = {f"relay.A.{n}": bool(number >> n & 1) for n in range(8)}
                tasks.start_soon(bench.write, "s1", values)
                await anyio.sleep(bench.wire.random.choice([0.001, 0.3, 1, 12]))
        numbers = [int(text[7:9], 16) for _, text in relay_frames(bench)]
        assert len(numbers) > 60
        assert numbers == sorted(set(numbers))

    faults = RadioFaults(seed=seed, busy=0.2, loss=0.1, unasked=Duration(30))
    bench_of(station(1, poll=0), station(2, poll=0), simulate=faults).run(scenario)


@pytest.mark.parametrize("held", ["one frame", "two frames", "a reply, for ten minutes"])
def test_no_frame_that_a_station_held_through_a_write_is_dated_after_it(held):
    async def scenario(bench):
        await first_poll(bench)
        await anyio.sleep(30)
        old = frame(INVENTED, 0, 1, "D00")
        if held == "a reply, for ten minutes":
            order(bench, "silence s1")
            await bench.until(lambda: bench.core.link_errors["s1", "timeout"], 100)
        await bench.write("s1", ON)
        written = bench.now()
        if held == "a reply, for ten minutes":
            await anyio.sleep(600)
            order(bench, "relay s1 A.0 on")
            order(bench, "resume s1")
        # The old frames get the channel only after the next poll, and so look like its reply.
        polls = len(sent(bench))
        await bench.until(lambda: len(sent(bench)) > polls, 300)
        for _ in range(2 if held == "two frames" else 1):
            bench.simulator.channel.queue(old)
        await anyio.sleep(25)
        inputs = [each for each in bench.core.readings if each.source == "input.A.0"]
        assert {each.value for each in inputs if each.reported > written} == {False, True}
        assert {each.value for each in inputs if each.sampled >= written} == {True}

    bench_of(station(1, ("input.A.0", "relay.A.0"), poll=100)).run(scenario)


def test_a_write_that_never_got_the_channel_is_not_sent_when_the_port_goes():
    async def scenario(bench):
        await first_poll(bench)
        await anyio.sleep(10)
        order(bench, "carrier 60s")
        asyncio.get_running_loop().call_later(2, bench.unplug)
        finished, take = [], bench.host._send
        bench.host._send = lambda message: (finished.append(message), take(message))
        await bench.write("s1", ON)
        assert [each.unsent for each in finished if isinstance(each, Finished)] == [True]

    bench_of(station(1, poll=600)).run(scenario)


def test_a_stream_of_writes_starves_no_station():
    async def scenario(bench):
        bench.wire.batch = 0.9
        for number in range(80):
            assert (await bench.write("s1", {"relay.A.0": number % 2 == 0})).outcome is Outcome.SENT
        assert bench.core.value("s3", "analog.0")

    bench_of(*full_stations(3)).run(scenario)


@pytest.mark.parametrize("sources", [("input.A.0",), ("input.A.0", "analog.0")])
def test_no_reply_of_a_station_that_lags_far_behind_is_dated_after_a_later_write(sources):
    async def scenario(bench):
        loop, channel = asyncio.get_running_loop(), bench.simulator.channel
        queue = channel.queue
        channel.queue = lambda *frame: loop.call_later(40, queue, *frame)
        await anyio.sleep(200)
        await bench.write("s1", ON)
        order(bench, "input s1 A.0 on")  # without the contactor's delay
        written = bench.now()
        await anyio.sleep(200)
        inputs = [each for each in bench.core.readings if each.source == "input.A.0"]
        assert {each.value for each in inputs if each.reported > written} == {False, True}
        assert {each.value for each in inputs if each.sampled >= written} == {True}

    bench_of(station(1, sources, poll=2), channel_access="none", **FAST).run(scenario)


@pytest.mark.parametrize("channels", [0, 8])
def test_polls_that_were_lost_long_ago_do_not_hold_up_the_feedback(channels):
    async def scenario(bench):
        order(bench, "silence s1")
        await anyio.sleep(900)
        order(bench, "resume s1")
        await anyio.sleep(200)
        await bench.write("s1", ON)
        written, frames = bench.now(), len(sent(bench))
        await bench.until(lambda: bench.core.latest["s1", "input.A.0"].sampled >= written, 20)
        assert len(sent(bench)) - frames <= 3

    bench_of(station(1, ("input.A.0",), analog_channels=channels)).run(scenario)
