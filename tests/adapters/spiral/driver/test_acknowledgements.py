"""Writes in a dialect whose stations acknowledge them."""

import asyncio

import anyio
import msgspec
import pytest

from adapters.spiral.settings import RadioFaults
from adapters.spiral.simulator.station import frame
from bridge.model import Duration, Outcome
from tests.adapters.spiral.sites import (
    FAST,
    OFF,
    ON,
    OTHER,
    bench_of,
    first_poll,
    order,
    relay_frames,
    station,
)


class Unreliable:
    """Makes station s1 mistreat the relay frames that `next_writes` lists.

    hold: it switches and keeps the acknowledgement. lose: it does not hear the frame.
    release: it does not hear the frame, and sends an acknowledgement that it kept.
    """

    def __init__(self, bench):
        remote = bench.simulator.stations["s1"]
        self.next_writes, self.held, self.relays = [], [], remote.relays
        self._obey, remote.obey = remote.obey, self.obey

    def obey(self, information, now):
        if not information.startswith("!") or not self.next_writes:
            return self._obey(information, now)
        match self.next_writes.pop(0):
            case "hold":
                self.held.append(self._obey(information, now))
            case "release":
                return self.held.pop(0)
        return None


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


@pytest.mark.parametrize("held", [1, 3])
@pytest.mark.parametrize("lateness", [0, 30, 7200])
def test_late_acknowledgements_do_not_confirm_a_write_that_was_lost(lateness, held):
    async def scenario(bench):
        await first_poll(bench)
        station = Unreliable(bench)
        for _ in range(held):
            station.next_writes.append("hold")
            assert (await bench.write("s1", ON)).outcome is Outcome.FAILED
        await anyio.sleep(lateness)  # polls are answered meanwhile
        station.next_writes += ["release"] * held + ["lose"] * 20
        assert (await bench.write("s1", OFF)).outcome is Outcome.FAILED
        assert station.relays[0]
        assert not station.held

    bench_of(station(1, poll=600 if lateness > 600 else 20), dialect=OTHER, retries=0).run(scenario)


def test_a_late_acknowledgement_does_not_confirm_a_write_after_others_were_confirmed():
    async def scenario(bench):
        await first_poll(bench)
        station = Unreliable(bench)
        station.next_writes.append("hold")
        assert (await bench.write("s1", ON)).outcome is Outcome.FAILED
        for _ in range(3):
            await anyio.sleep(60)
            assert (await bench.write("s1", ON)).outcome is Outcome.CONFIRMED
        await anyio.sleep(60)
        station.next_writes += ["release", "lose"]
        assert (await bench.write("s1", OFF)).outcome is Outcome.FAILED

    bench_of(station(1), dialect=OTHER, retries=0).run(scenario)


def test_an_acknowledgement_from_before_the_bridge_started_confirms_nothing():
    async def scenario(bench):
        order(bench, "silence s1")
        bench.wire.send(frame(OTHER, OTHER.central, 1, "ok"), at=bench.now() + 3)
        assert (await bench.write("s1", ON)).outcome is Outcome.FAILED
        assert bench.core.online["s1"]

    bench_of(station(1), dialect=OTHER, retries=0).run(scenario)


@pytest.mark.parametrize("held", [1, 3])
@pytest.mark.parametrize("restarts", [1, 2])
def test_acknowledgements_that_were_awaited_before_a_restart_confirm_nothing(restarts, held):
    async def scenario(bench):
        await first_poll(bench)
        station = Unreliable(bench)
        for _ in range(held):
            station.next_writes.append("hold")
            assert (await bench.write("s1", ON)).outcome is Outcome.FAILED
        for _ in range(restarts):
            await bench.stop_driver()
            bench.start_driver()
            await anyio.sleep(10)  # The station answers polls meanwhile.
        station.next_writes += ["release"] * held + ["lose"] * 20
        assert (await bench.write("s1", OFF)).outcome is Outcome.FAILED
        assert not station.held

        station.next_writes.clear()
        assert (await bench.write("s1", OFF)).outcome is Outcome.CONFIRMED

    bench_of(station(1), dialect=OTHER, retries=0).run(scenario)


def test_a_restart_with_no_acknowledgement_awaited_costs_no_further_frames():
    async def scenario(bench):
        await first_poll(bench)
        assert (await bench.write("s1", ON)).outcome is Outcome.CONFIRMED
        await anyio.sleep(130)
        await bench.stop_driver()
        bench.start_driver()
        await anyio.sleep(10)
        assert (await bench.write("s1", OFF)).outcome is Outcome.CONFIRMED
        assert len(relay_frames(bench)) == 2

    bench_of(station(1), dialect=OTHER).run(scenario)


@pytest.mark.parametrize("template", ["ok", "ok{port}{on}{off}"])
def test_a_station_whose_replies_all_lag_far_behind_confirms_no_lost_write(template):
    async def scenario(bench):
        loop, channel = asyncio.get_running_loop(), bench.simulator.channel
        queue = channel.queue
        channel.queue = lambda *frame: loop.call_later(25, queue, *frame)
        station = Unreliable(bench)
        for number in range(40):
            station.next_writes = ["lose"] * 99 if number % 3 == 2 else []
            level = not station.relays[0]
            result = await bench.write("s1", {"relay.A.0": level})
            assert result.outcome is Outcome.FAILED or station.relays[0] == level

    dialect = msgspec.structs.replace(OTHER, relay_reply=template)
    bench_of(station(1, poll=5), dialect=dialect, channel_access="none", **FAST).run(scenario)


@pytest.mark.parametrize("moment", [0.2, 1.2, 1.6, 2.0, 2.6, 3.4])
def test_an_outcome_stays_true_whenever_the_port_is_lost_during_the_write(moment):
    async def scenario(bench):
        await first_poll(bench)
        await anyio.sleep(15)
        relays = bench.simulator.stations["s1"].relays
        asyncio.get_running_loop().call_later(moment, bench.unplug)
        result = await bench.write("s1", ON)
        await anyio.sleep(4)
        switched = relays[0]
        assert not bench.wire.rts
        if result.outcome is Outcome.CONFIRMED:
            assert switched
        elif result.reason.startswith("not sent"):
            assert not switched
        bench.plug()
        await anyio.sleep(60)
        assert bench.core.online["s1"]
        assert relays[0] == switched

    bench_of(station(1), dialect=OTHER).run(scenario)


def test_on_a_clean_channel_each_write_takes_one_frame():
    async def scenario(bench):
        await first_poll(bench)
        for number in range(10):
            result = await bench.write("s1", {"relay.A.0": bool(number % 2)})
            assert result.outcome is Outcome.CONFIRMED
        assert len(relay_frames(bench)) == 10

    bench_of(station(1), dialect=OTHER).run(scenario)


@pytest.mark.parametrize("channels", [0, 8])
def test_the_first_write_after_an_outage_with_many_lost_writes_is_confirmed(channels):
    async def scenario(bench):
        await first_poll(bench)
        order(bench, "silence s1")
        for _ in range(12):
            assert (await bench.write("s1", OFF)).outcome is Outcome.FAILED
        order(bench, "resume s1")
        await bench.until(lambda: bench.core.online["s1"], 200)
        assert (await bench.write("s1", ON)).outcome is Outcome.CONFIRMED

    inputs_only = station(1, ("input.A.0", "relay.A.0"), analog_channels=channels)
    bench_of(inputs_only, dialect=OTHER).run(scenario)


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
        results = [await write(number) for number in range(10)]
        assert {result.outcome for result in results[4:]} == {Outcome.CONFIRMED}

        await anyio.sleep(60)
        before = len(relay_frames(bench))
        assert (await write(0)).outcome is Outcome.CONFIRMED
        assert len(relay_frames(bench)) == before + 2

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
