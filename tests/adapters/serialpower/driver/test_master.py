import itertools

import anyio
import pytest

from bridge.model import Duration, Faults, Outcome
from tests.adapters.serialpower.networks import (
    DOOR,
    LAMP,
    NEVER,
    ROOM,
    bench_of,
    device,
    order,
    sent,
    slots,
    slots_during,
    started,
    steady,
)

# The simulator adds a display (1), a thermometer (2) and one that joins after 20 s (3).


def test_it_roams_each_id_and_then_offers_slots_in_the_documents_frames():
    bench = bench_of(ROOM, DOOR, plug_and_play=True)
    bench.run(started)
    assert sent(bench)[:20] == [bytes([0xFB, number, 0xFF, 0xFF]) for number in range(1, 21)]
    assert [body.hex(" ") for body in sent(bench)[20:24]] == [
        "fa 02 14 01",
        "fa 0b 14 02",
        "fa 0c 14 03",
        "fe ff ff ff",
    ]


@pytest.mark.parametrize("way", ["break", "zero_byte"])
def test_the_first_byte_comes_a_whole_interrupt_after_the_line_falls(way):
    async def scenario(bench):
        bursts, arrive = [], bench.wire._arrive
        bench.wire._arrive = lambda burst: (bursts.append(burst), arrive(burst))
        await bench.until(lambda: len(bursts) >= 2, 1)
        return bursts[:2]

    pulse, body = bench_of(ROOM, interrupt_as=way).run(scenario)
    assert (pulse.data, pulse.is_break) == (b"\0", way == "break")
    assert 0.010 <= body.started - pulse.started < 0.012


def test_the_power_driver_is_off_for_slots_only():
    async def scenario(bench):
        changes = []
        bench.wire.on_rts = lambda level: changes.append((bench.now(), level))
        await started(bench)
        await bench.write("lamp", {"to.13.low": 5})
        await bench.until(lambda: not bench.wire.rts, 1)
        return changes

    bench = bench_of(ROOM, DOOR, LAMP, driver_enable=True)
    changes = bench.run(scenario)
    off = [(a, b) for (a, level), (b, _) in itertools.pairwise(changes) if not level]
    assert len(off) > 20
    assert max(end - start for start, end in off) < 0.0601
    for time, way, data in bench.core.traffic:
        if way == "tx":
            last_bit = time + len(data) / 240
            assert not any(start < last_bit - 1e-5 and time < end for start, end in off)
    assert bench.core.value("room", "from.11.word")


def test_without_a_power_driver_rts_stays_low():
    async def scenario(bench):
        levels = []
        bench.wire.on_rts = levels.append
        await started(bench)
        return levels

    assert bench_of(ROOM).run(scenario) == []


def test_processes_that_the_site_does_not_name_get_equal_slots_and_reach_each_other():
    async def scenario(bench):
        await started(bench)
        order(bench, "value 2 777")
        counts = await slots_during(bench, 10)
        assert counts.keys() == {2, 12}
        assert abs(counts[2] - counts[12]) <= 1
        assert bench.simulator.processes[1].told == 777

    bench_of(DOOR).run(scenario)


def test_a_process_can_register_and_unregister_others_and_twice_does_nothing():
    async def scenario(bench):
        await started(bench)
        for line in ("register 11 99", "register 11 99", "unregister 11 77", "register 11 250"):
            order(bench, line)
        await anyio.sleep(2)
        counts = await slots_during(bench, 5)
        assert counts.keys() == {2, 11, 99}
        assert abs(counts[99] - counts[11]) <= 1
        assert bench.core.gauges["registered_processes", ""] == 3
        assert {body[2] for body in sent(bench, bench.now() - 1) if body[0] == 250} == {99}
        order(bench, "unregister 11 99")
        await anyio.sleep(1)
        assert (await slots_during(bench, 5)).keys() == {2, 11}

    bench = bench_of(ROOM)
    bench.run(scenario)
    assert all(250 < reading.value < 420 for reading in bench.core.readings)
    assert not bench.core.link_errors


def test_a_process_that_has_unregistered_stays_out_until_its_node_has_been_away():
    async def scenario(bench):
        await started(bench)
        order(bench, "unregister 11 11")
        await anyio.sleep(1)
        assert 11 not in await slots_during(bench, 60)
        assert bench.core.online["room"]
        order(bench, "silence room")
        await bench.until(lambda: not bench.core.online["room"], 30)
        order(bench, "resume room")
        assert 11 in await slots_during(bench, 15)

    bench_of(ROOM).run(scenario)


@pytest.mark.parametrize(("plug_and_play", "number", "within"), [(True, 77, 5), (False, 17, 30)])
def test_a_late_node_gets_slots_by_plug_and_play_or_by_a_later_roam(plug_and_play, number, within):
    async def scenario(bench):
        await started(bench)
        order(bench, f"join {number}")
        assert number in await slots_during(bench, within)

    bench_of(ROOM, plug_and_play=plug_and_play).run(scenario)


def test_a_named_process_that_missed_the_first_roam_is_asked_again():
    async def scenario(bench):
        steady(bench)
        order(bench, "busy 11 4s")
        await bench.until(lambda: bench.core.value("room", "from.11.word"), 6)
        assert bench.core.online["room"]

    bench_of(ROOM).run(scenario)


def test_a_quiet_button_stays_online_until_it_stops_answering_roams():
    async def scenario(bench):
        await started(bench)
        for _ in range(12):
            order(bench, "busy 12 3s")
            await anyio.sleep(9)
            assert bench.core.online["door"]
        assert not bench.core.readings
        order(bench, "leave 12")
        await bench.until(lambda: not bench.core.online["door"], 22)
        assert bench.core.link_errors["door", "timeout"] >= 9

    bench_of(DOOR).run(scenario)


def test_a_dead_process_loses_its_values_although_its_device_stays_online():
    async def scenario(bench):
        await started(bench)
        order(bench, "press 12 1")
        await bench.until(lambda: bench.core.value("both", "from.12.low") == 1, 2)
        order(bench, "leave 12")
        await bench.until(lambda: bench.core.value("both", "from.12.low") is None, 25)
        assert bench.core.online["both"]

    bench_of(device("both", "from.11.low", "from.12.low", poll=NEVER)).run(scenario)


def test_a_message_with_the_wrong_caller_is_counted_and_dropped():
    async def scenario(bench):
        await started(bench)
        order(bench, "impostor 12 11 9999")
        await anyio.sleep(2)

    bench = bench_of(ROOM, DOOR)
    bench.run(scenario)
    assert bench.core.link_errors == {("door", "unexpected"): 1}
    assert 9999 not in [reading.value for reading in bench.core.readings]


@pytest.mark.parametrize("zero", ["early", "late"])
def test_lost_late_and_cut_off_messages_never_give_a_wrong_value(zero):
    async def scenario(bench):
        order(bench, f"zero {zero}")
        for number in (11, 12, 13):
            order(bench, f"value {number} {number << 8}")
        await anyio.sleep(200)

    devices = [device(f"d{n}", f"from.{n}.word") for n in (11, 12, 13)]
    bench = bench_of(*devices, simulate=Faults(loss=0.1, delay=Duration(0.08)))
    bench.run(scenario)
    assert len(bench.core.readings) > 50
    assert all(r.value == int(r.device[1:]) << 8 for r in bench.core.readings)
    assert bench.core.link_errors


def test_a_babbling_line_does_not_stop_the_master():
    async def scenario(bench):
        await started(bench)
        bench.wire.send(b"\x55" * 2400)
        assert (await slots_during(bench, 9)).total() >= 3

    bench_of(ROOM).run(scenario)


@pytest.mark.parametrize(("echo", "advice"), [(False, "set echo: true"), (True, "set echo: false")])
def test_a_wrong_echo_setting_is_named(caplog, echo, advice):
    async def scenario(bench):
        bench.wire.echo = not echo
        await anyio.sleep(10)
        return await bench.write("lamp", {"to.13.low": 1})

    bench = bench_of(LAMP, echo=echo)
    outcome, _ = bench.run(scenario)
    assert advice in caplog.text
    assert len(caplog.records) <= 3
    assert outcome is (Outcome.FAILED if echo else Outcome.SENT)
    assert bench.core.online["lamp"] is not echo


def test_a_write_is_one_frame_and_an_unused_byte_is_255():
    async def scenario(bench):
        for values in ({"to.13.high": 1, "to.13.low": 2}, {"to.14.word": 0x1234}, {"to.15.low": 0}):
            assert await bench.write("lamp", values) == (Outcome.SENT, None)

    bench = bench_of(device("lamp", *LAMP.sources, "to.14.word", "to.15.low"))
    bench.run(scenario)
    written = [body.hex(" ") for body in sent(bench) if body[0] < 250]
    assert written == ["0d 14 01 02", "0e 14 12 34", "0f 14 ff 00"]


def test_writing_one_byte_repeats_the_other_even_after_a_restart():
    async def scenario(bench):
        await bench.write("lamp", {"to.13.high": 7})
        await anyio.sleep(0.1)
        assert bench.simulator.processes[13].told == 0x07FF
        await bench.stop_driver()
        bench.start_driver()
        await bench.write("lamp", {"to.13.low": 9})
        await anyio.sleep(0.1)
        assert bench.simulator.processes[13].told == 0x0709

    bench_of(LAMP).run(scenario)


def test_a_write_waits_for_one_turn_at_most_and_slots_are_not_starved():
    async def scenario(bench):
        await started(bench)
        since = bench.now()
        for value in range(50):
            asked = bench.now()
            assert (await bench.write("lamp", {"to.13.low": value})).outcome is Outcome.SENT
            assert bench.now() - asked < 0.16
        assert len(slots(bench, since)) >= 40

    bench_of(ROOM, LAMP).run(scenario)


def test_the_table_outlives_the_port():
    async def scenario(bench):
        await started(bench)
        order(bench, "register 11 99")
        await anyio.sleep(1)
        bench.unplug()
        await anyio.sleep(1)
        bench.plug()
        assert 99 in await slots_during(bench, 3)

    bench_of(ROOM).run(scenario)
