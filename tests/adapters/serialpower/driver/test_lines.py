"""USB adapters, serial servers, stray bytes, and what the log says about each."""

import itertools

import anyio
import pytest

from adapters.serialpower.settings import Times
from bridge.model import Duration, Faults, Outcome
from tests.adapters.serialpower.networks import (
    DOOR,
    LAMP,
    LOW_IDS,
    ROOM,
    bench_of,
    device,
    order,
    problems,
    sent,
    steady,
    values,
)

BOTH = {"to.13.high": 1, "to.13.low": 2}


def run_for(bench, seconds, *orders):
    async def scenario(bench):
        steady(bench)
        for line in orders:
            order(bench, line)
        await anyio.sleep(seconds)

    bench.run(scenario)
    return bench


@pytest.mark.parametrize("port", ["usb", "socket", "rfc2217"])
@pytest.mark.parametrize("echo", [False, True])
def test_the_master_takes_messages_that_end_with_their_slot_on_a_slow_port(port, echo, caplog):
    presses = [f"press 12 {number}" for number in range(20)]
    bench = run_for(bench_of(DOOR, on=port, echo=echo), 40, "slow door 29ms", *presses)
    assert [event.fields["word"] for event in bench.core.events] == list(range(20))
    assert not caplog.records


def test_messages_later_than_latency_allows_are_dropped_and_the_settings_named(caplog):
    near = [device(f"d{number}", f"from.{number}.word") for number in (10, 11)]
    bench = run_for(bench_of(*near, on="socket", latency=Duration(0.005)), 40, "round_trip 100ms")
    assert not bench.core.readings
    assert caplog.text.count("messages come late") == 1
    for key in ("d10", "d11"):
        assert "late" in bench.core.causes[key]
        assert "raise latency (now 5ms)" in bench.core.causes[key]


def test_a_node_that_was_late_and_is_now_silent_is_no_longer_called_late():
    async def scenario(bench):
        order(bench, "slow room 130ms")
        await bench.until(lambda: "late" in (bench.core.causes.get("room") or ""), 60)
        order(bench, "silence room")
        await bench.until(lambda: "nothing is heard" in bench.core.causes["room"], 90)

    bench_of(ROOM).run(scenario)


@pytest.mark.parametrize(
    ("mode", "fault", "words"),
    [
        ("master", "silence room", "nothing is heard"),
        ("master", "echo on", "set echo: true"),
        ("listen", "silence room", "process 11 gets slots, but nothing is heard"),
        ("listen", "unregister 11 11", "gives process 11 no slots"),
        ("listen", "master stop", "no master is heard, and nothing else"),
        ("listen", "slow room 50ms", "late"),
    ],
)
def test_the_cause_of_a_loss_names_what_was_heard(mode, fault, words):
    async def scenario(bench):
        steady(bench)
        await bench.until(lambda: bench.core.online.get("room"), 10)
        order(bench, fault)
        await bench.until(lambda: not bench.core.online["room"], 40)
        assert words in bench.core.causes["room"]

    bench_of(ROOM, mode=mode).run(scenario)


def test_another_master_is_named_and_not_taken_for_an_echo(caplog):
    async def scenario(bench):
        order(bench, "silence room")
        for _ in range(100):
            bench.wire.send(bytes.fromhex("00 FA 21 21 01"))
            await anyio.sleep(0.3)

    bench = bench_of(ROOM)
    bench.run(scenario)
    assert "another master" in bench.core.causes["room"]
    assert "echo" not in caplog.text


def test_a_listener_that_hears_only_garbage_says_so():
    async def scenario(bench):
        order(bench, "master stop")
        for _ in range(100):
            bench.wire.send(b"\x80\x78\xf8\x80")
            await anyio.sleep(0.1)

    bench = bench_of(ROOM, mode="listen")
    bench.run(scenario)
    assert "only damaged or unknown messages: check baud" in bench.core.causes["room"]


@pytest.mark.parametrize("mode", ["master", "node", "listen"])
@pytest.mark.parametrize(
    ("before", "after"),
    [(b"\0", b""), (b"", b"\0"), (b"\xff", b""), (b"", b"\xff"), (b"\0", b"\0")],
)
@pytest.mark.parametrize("ids", [{}, {"ids": LOW_IDS, "user_ids": (10, 20)}], ids=["250", "0"])
def test_a_stray_byte_beside_every_message_changes_no_value(mode, before, after, ids):
    words = {14: 0x0E00, 15: 0x00FF, 16: 0x0159}

    async def scenario(bench):
        send, early = bench.wire.send, len(before) * bench.wire.char_time
        late = len(after) * bench.wire.char_time
        bench.wire.send = lambda data, at, *_: send(before + data + after, at - early) - late
        steady(bench)
        for number, word in words.items():
            order(bench, f"value {number} {word}")
        await anyio.sleep(12)
        if mode != "listen":
            assert (await bench.write("lamp", BOTH)).outcome is Outcome.SENT

    sensors = device("d", *(f"from.{number}.word" for number in words))
    bench = bench_of(sensors, LAMP, mode=mode, on="uart", plug_and_play=not ids, **ids)
    bench.run(scenario)
    for number, word in words.items():
        assert set(values(bench, f"from.{number}.word")) == {word}
        assert len(values(bench, f"from.{number}.word")) >= 8
    assert bench.simulator.trespasses == 0


@pytest.mark.parametrize("port", ["socket", "rfc2217"])
def test_a_node_whose_slot_is_shorter_than_the_round_trip_only_listens_and_says_why(port, caplog):
    async def scenario(bench):
        await bench.until(lambda: values(bench, "from.11.word"), 10)
        asked = bench.now()
        outcome, reason = await bench.write("lamp", BOTH)
        assert outcome is Outcome.FAILED
        assert reason.startswith("not sent")
        assert "latency of 200ms do not fit into timing.slot (60ms)" in reason
        assert bench.now() - asked < 0.2

    bench = bench_of(ROOM, LAMP, mode="node", on=port, plug_and_play=True)
    bench.run(scenario)
    assert {way for _, way, _ in bench.core.traffic} == {"rx"}
    assert "latency" in caplog.text
    (problem,) = bench.adapter.review(bench.bus)
    assert problem.warning
    assert "timing.slot" in problem.message


@pytest.mark.parametrize(
    ("port", "settings"),
    [
        ("usb", {}),
        ("usb", {"echo": True}),
        ("socket", {"timing": Times(slot=Duration(0.3))}),
        ("rfc2217", {"latency": Duration(0.07), "timing": Times(slot=Duration(0.12))}),
        ("socket", {"echo": True, "timing": Times(slot=Duration(0.12), latency=Duration(0.07))}),
    ],
)
def test_a_node_keeps_to_its_slot_on_a_port_that_leaves_room(port, settings):
    async def scenario(bench):
        for value in range(20):
            assert (await bench.write("d", {"to.13.word": value})).outcome is Outcome.SENT

    bench = bench_of(device("d", "to.13.word"), mode="node", on=port, **settings)
    bench.run(scenario)
    assert bench.simulator.trespasses == 0
    assert not list(bench.adapter.review(bench.bus))


def test_a_message_that_the_network_held_beyond_its_slot_is_not_called_sent():
    async def scenario(bench):
        async def hiccup():
            await bench.until(lambda: bench.core.traffic[-1][1:] == ("tx", b"\0"), 5)
            bench.cut()
            await anyio.sleep(0.5)
            bench.mend()

        await anyio.sleep(12)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(hiccup)
            result = await bench.write("lamp", BOTH)
        await anyio.sleep(0.1)
        return result

    bench = bench_of(LAMP, mode="node", on="socket", timing=Times(slot=Duration(0.3)))
    outcome, reason = bench.run(scenario)
    assert bench.simulator.trespasses == 1
    assert outcome is Outcome.FAILED
    assert "after its slot" in reason


def test_a_node_whose_echo_shows_that_latency_is_stated_too_low_does_not_say_sent():
    async def scenario(bench):
        await anyio.sleep(5)
        order(bench, "round_trip 60ms")
        return await bench.write("lamp", BOTH)

    bench = bench_of(LAMP, mode="node", echo=True)
    outcome, reason = bench.run(scenario)
    assert bench.simulator.trespasses
    assert outcome is Outcome.FAILED
    assert "latency" in reason


@pytest.mark.parametrize("echo", [False, True])
def test_the_power_driver_turns_off_at_the_last_bit_however_late_the_echo_is(echo):
    drops = []

    async def scenario(bench):
        bench.wire.on_rts = lambda level: level or drops.append(bench.now())
        await anyio.sleep(5)

    bench = bench_of(ROOM, on="usb", driver_enable=True, echo=echo)
    bench.run(scenario)
    ends = [t + 4 / 240 for t, way, data in bench.core.traffic if way == "tx" and len(data) == 4]
    delays = [drop - end for end, drop in itertools.islice(zip(ends, drops, strict=False), 40)]
    assert len(delays) == 40
    assert all(0 <= delay < 0.0025 for delay in delays)
    assert values(bench, "from.11.word")


def test_rs485_holds_rts_for_the_whole_of_each_message_and_cannot_join_driver_enable():
    levels = []

    async def scenario(bench):
        bench.wire.on_rts = levels.append
        await anyio.sleep(3)

    bench = bench_of(ROOM, rs485="rts")
    bench.run(scenario)
    assert levels.count(True) - len(sent(bench)) in (0, 1)
    (problem,) = problems(ROOM, rs485="rts", driver_enable=True)
    assert "both switch RTS" in problem.message


@pytest.mark.parametrize("mode", ["master", "node"])
def test_a_site_that_was_valid_on_a_serial_server_gets_no_error(mode):
    slow = device("d", "from.11.word", poll=Duration(0.01))
    found = problems(slow, LAMP, mode=mode, port="socket://127.0.0.1:1", simulate=Faults())
    assert found
    assert all(problem.warning for problem in found)


def test_a_nodes_own_echo_is_not_called_late(caplog):
    async def scenario(bench):
        order(bench, "echo on")
        for _ in range(3):
            await bench.write("lamp", BOTH)
            await anyio.sleep(1)

    bench_of(LAMP, mode="node").run(scenario)
    assert "set echo: true" in caplog.text
    assert "late" not in caplog.text
