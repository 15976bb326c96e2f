"""What is said about a station that goes offline, and what real lines do to the frames."""

import anyio
import pytest

from adapters.kit import OtherMaster
from adapters.spiral.settings import RadioFaults
from adapters.spiral.simulator import INVENTED
from adapters.spiral.simulator.station import frame
from bridge.model import Duration, Outcome
from tests.adapters.spiral.sites import OTHER, bench_of, order, station


async def cause_when_offline(bench):
    await bench.until(lambda: bench.core.online.get("s1") is False, 600)
    return bench.core.causes["s1"]


async def repeat(bench, data):
    while True:
        bench.wire.send(data)
        await anyio.sleep(2.5)


@pytest.mark.parametrize(
    ("orders", "words"),
    [
        (["silence s1"], ["nothing is heard", "address", "timeout"]),
        (["silence s1", "echo on"], ["own echo", "echo: true"]),
        (["silence s1", "echo on", "round_trip 900ms"], ["own echo", "echo: true"]),
        (["carrier 1000s"], ["stayed busy", "squelch", "channel_timeout"]),
        (["cutoff 0"], ["no CTS", "DTR", "channel_access"]),
        (["cutoff 500ms"], ["CTS dropped", "key_up"]),
    ],
)
def test_the_cause_names_what_went_wrong_and_what_would_help(orders, words):
    async def scenario(bench):
        for line in orders:
            order(bench, line)
        return await cause_when_offline(bench)

    cause = bench_of(station(1)).run(scenario)
    assert [word for word in words if word not in cause] == []


@pytest.mark.parametrize(
    ("data", "mode", "words"),
    [
        (frame(OTHER, 0, 1, "D00"), "master", "damaged frames"),
        (frame(OTHER, 0, 1, "D00"), "listen", "damaged frames"),
        (frame(INVENTED, 0, 1, "X00"), "master", "no message of this dialect"),
        (frame(INVENTED, 0, 7, "D00"), "master", "no station in the site file"),
        (frame(INVENTED, 2, 0, "D"), "master", "another master"),
        (frame(INVENTED, 0, 1, "D0000"), "master", "fits digital_ports: 2, not 1"),
        (b"\xff", "master", "nothing is heard"),
        (b"\xff", "listen", "polls it as often as poll says"),
    ],
)
def test_the_cause_names_what_was_heard_instead(data, mode, words):
    async def scenario(bench):
        order(bench, "silence s1")
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(repeat, bench, data)
            assert words in await cause_when_offline(bench)
            tasks.cancel_scope.cancel()

    bench_of(station(1), mode=mode, channel_access="none").run(scenario)


def test_the_cause_changes_when_the_trouble_does():
    async def scenario(bench):
        order(bench, "silence s1")
        order(bench, "cutoff 0")
        assert "no CTS" in await cause_when_offline(bench)
        order(bench, "cutoff 20s")
        await bench.until(lambda: "nothing is heard" in bench.core.causes["s1"], 300)

    bench_of(station(1)).run(scenario)


def test_a_slow_station_is_read_and_the_log_names_the_setting(caplog):
    async def scenario(bench):
        order(bench, "slow s1 5s")
        await anyio.sleep(600)
        assert bench.core.value("s1", "analog.0")

    bench_of(station(1), station(2), retries=0).run(scenario)
    assert caplog.text.count("s1: some of its replies come too late") == 1
    assert "Raise timeout" in caplog.text
    assert "s2" not in caplog.text


@pytest.mark.parametrize("echo", [True, False])
@pytest.mark.parametrize("round_trip", [0.15, 1.5, 4])
def test_with_its_latency_stated_a_slow_port_with_echo_and_stray_bytes_works(round_trip, echo):
    async def scenario(bench):
        await anyio.sleep(300)
        assert (await bench.write("s1", {"relay.A.0": True})).outcome is Outcome.CONFIRMED
        assert bench.core.online == {"s1": True, "s2": True}
        assert {kind for _, kind in bench.core.link_errors} == {"framing"}

    faults = RadioFaults(echo=True, stray=1, round_trip=Duration(round_trip))
    keys = {"latency": Duration(round_trip + 0.05), "echo": echo, "channel_access": "none"}
    stations = station(1, poll=60), station(2, poll=60)
    bench_of(*stations, dialect=OTHER, simulate=faults, **keys).run(scenario)


def test_an_echo_that_comes_after_the_next_request_is_not_taken_for_another_central(caplog):
    faults = RadioFaults(echo=True, round_trip=Duration(6))
    bench = bench_of(station(1), station(2), simulate=faults, channel_access="none")
    bench.run(lambda bench: anyio.sleep(200))
    assert bench.core.readings
    assert "another central" not in caplog.text


def listen_first(bench):
    return bench.adapter.listen_first(bench.bus.settings)


@pytest.mark.parametrize("data", [frame(INVENTED, 1, 0, "A"), frame(OTHER, 1, 0, "?m")])
def test_a_scan_sends_nothing_when_it_hears_a_central(data):
    async def scenario(bench):
        bench.wire.on_rts = bench.wire.from_bridge = lambda *what: pytest.fail(f"sent {what}")
        bench.wire.send(data, at=bench.now() + 25)
        await listen_first(bench)

    with pytest.raises(OtherMaster):
        bench_of(station(1)).run(scenario, driver=False)


def test_unsolicited_data_and_squelch_noise_do_not_stop_a_scan():
    async def scenario(bench):
        began = bench.now()
        await listen_first(bench)
        assert bench.now() - began == pytest.approx(30, abs=0.5)

    faults = RadioFaults(unasked=Duration(3), squelch=1)
    bench_of(station(1), simulate=faults).run(scenario, driver=False)
