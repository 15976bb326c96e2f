import anyio
import pytest

from adapters.kit.testing import Bench
from adapters.serialpower import SerialPowerAdapter
from bridge.model import Duration, Faults, Outcome, Write
from tests.adapters.serialpower.networks import (
    DOOR,
    LAMP,
    ROOM,
    bench_of,
    device,
    network,
    order,
    sent,
    steady,
)


async def registered(bench):
    await bench.until(lambda: 20 in bench.simulator.master.table, 30)


def scripted(**settings):
    """A node whose master says only what the test puts on the wire."""
    bench = Bench(SerialPowerAdapter, network(LAMP, mode="node", **settings))

    async def replies(*texts):
        order(bench, "master stop")
        await anyio.sleep(1)
        bench.host.deliver(Write(0, "lamp", {"to.13.low": 5}, bench.now() + 100))
        for text in texts:
            await anyio.sleep(0.2)
            bench.wire.send(bytes.fromhex(text))
        await anyio.sleep(0.2)
        return [body.hex(" ") for body in sent(bench)]

    return bench, replies


def test_it_answers_the_roam_for_its_own_id_and_leaves_its_slots_empty():
    async def scenario(bench):
        await registered(bench)
        await anyio.sleep(10)

    bench = bench_of(ROOM, LAMP, mode="node")
    bench.run(scenario)
    assert sent(bench) == [bytes.fromhex("FC 14 14 14")]


@pytest.mark.parametrize(
    ("heard", "expected"),
    [
        ("00 FA 14 14 01", ["0d 14 ff 05"]),
        ("00 FA 15 14 01", []),
        ("00 FA 14 14", []),
        ("00 FB 13 FF FF", []),
        ("00 FE FF FF FF", []),
        ("00 FA 14 14 01 00 FA 0B 14 02", []),
        ("00 FA 14 14 01 55", []),
    ],
)
def test_it_writes_only_into_its_own_free_slot(heard, expected):
    bench, replies = scripted()
    assert bench.run(lambda _: replies(heard)) == expected


def test_a_slot_that_became_its_own_by_a_flipped_bit_is_left_alone():
    async def scenario(bench):
        order(bench, "master stop")
        bench.wire.send(bytes.fromhex("00 FA 14 14 03"), bench.now() + 0.1)
        return await replies("00 FA 14 14 01")

    bench, replies = scripted()
    assert bench.run(scenario) == []


@pytest.mark.parametrize(
    ("heard", "joins"),
    [(["00 FE FF FF FF"], 1), (["00 FE 04 15 01"], 0), (["00 FE 00 00 00"] * 2, 1)],
    ids=["unused bytes", "a damaged slot", "other bytes, twice"],
)
def test_it_joins_only_on_a_plug_and_play_roam_that_is_no_damaged_message(heard, joins):
    bench, replies = scripted(plug_and_play=True)
    assert bench.run(lambda _: replies(*heard)) == ["fc 14 14 14"] * joins


def test_a_slot_that_passed_while_the_process_was_held_up_is_left_alone():
    async def scenario(bench):
        await anyio.sleep(0.1)
        deliver, clock = bench.wire.to_bridge, anyio.lowlevel.current_token().native_token._jumper

        def late(data):
            if data.endswith(b"\x01"):
                clock.now += 0.04
            deliver(data)

        bench.wire.to_bridge = late
        order(bench, "master stop")
        return await replies("00 FA 14 14 01")

    bench, replies = scripted()
    assert bench.run(scenario) == []


@pytest.mark.parametrize(
    "settings",
    [
        {"echo": True},
        {"interrupt_as": "zero_byte", "baud": 4800},
        {"simulate": Faults(loss=0.05, damage=0.1, delay=Duration(0.02))},
    ],
    ids=["echo", "zero byte", "bad line"],
)
def test_it_never_sends_outside_its_slot(settings):
    async def scenario(bench):
        outcomes = []
        for value in range(150):
            await anyio.sleep(value % 7 / 30)
            outcomes.append((await bench.write("lamp", {"to.13.low": value})).outcome)
        return outcomes

    # 4, 16 and 21 are each one bit from 20, the bridge's ID.
    neighbours = device("near", "from.4.word", "from.16.word", "from.21.word")
    bench = bench_of(
        neighbours, LAMP, mode="node", user_ids=(1, 22), plug_and_play=True, **settings
    )
    outcomes = bench.run(scenario)
    assert outcomes.count(Outcome.SENT) > 140
    assert bench.simulator.trespasses == 0


def test_the_simulator_notices_a_trespass():
    async def scenario(bench):
        await anyio.sleep(0.5)
        bench.wire.from_bridge(bytes.fromhex("00 0D 14 00 00"), None)
        await anyio.sleep(0.5)
        assert bench.simulator.trespasses == 1
        assert bench.simulator.processes[13].told is None

    bench_of(LAMP, mode="node").run(scenario)


@pytest.mark.parametrize("plug_and_play", [True, False])
def test_after_the_masters_roam_only_plug_and_play_or_its_restart_gives_slots(
    caplog, plug_and_play
):
    async def scenario(bench):
        await anyio.sleep(5)
        bench.start_driver()
        outcome, _ = await bench.write("lamp", {"to.13.low": 1})
        assert outcome is (Outcome.SENT if plug_and_play else Outcome.FAILED)
        await anyio.sleep(1)
        assert ("gives process 20 no slots" in caplog.text) is not plug_and_play
        order(bench, "master start")
        assert (await bench.write("lamp", {"to.13.low": 2})).outcome is Outcome.SENT

    bench_of(ROOM, LAMP, mode="node", plug_and_play=plug_and_play).run(scenario, driver=False)


@pytest.mark.parametrize("zero", ["early", "late"])
def test_a_listener_never_sends_and_reads_everything(zero):
    async def scenario(bench):
        steady(bench)
        bench.wire.on_rts = lambda level: pytest.fail("RTS moved")
        order(bench, f"zero {zero}")
        order(bench, "value 11 -162")
        for word in (0, 0xFA00, 0x00FA):
            order(bench, f"press 12 {word}")
        await anyio.sleep(30)
        assert (await bench.write("lamp", {"to.13.low": 1})).outcome is Outcome.REJECTED

    bench = bench_of(ROOM, DOOR, LAMP, mode="listen", plug_and_play=True)
    bench.run(scenario)
    core = bench.core
    assert {way for _, way, _ in core.traffic} == {"rx"}
    assert core.value("room", "from.11.signed") == -162
    assert [event.fields["word"] for event in core.events] == [0, 0xFA00, 0x00FA]
    assert not core.link_errors
    assert core.gauges["registered_processes", ""] == len(bench.simulator.master.table) == 4
    assert core.gauges["cycle_duration_seconds", ""] == pytest.approx(5 * 0.1067, rel=0.01)
    assert 0.6 < core.counts["used_slots_total", ""] / core.counts["slots_total", ""] < 0.8


def test_without_the_master_every_device_goes_offline_but_a_quiet_one_not_before(caplog):
    async def scenario(bench):
        steady(bench)
        order(bench, "press 12")
        await anyio.sleep(60)
        assert bench.core.online == {"room": True, "door": True, "lamp": True}
        order(bench, "master stop")
        await bench.until(lambda: not any(bench.core.online.values()), 10)

    bench_of(ROOM, DOOR, LAMP, mode="listen").run(scenario)
    assert "no master is heard" in caplog.text
