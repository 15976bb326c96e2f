"""Order, retries and the write modes, judged by what the device received."""

import logging

import anyio
import pytest

from bridge.core.writes.queue import MAX_WAITING
from bridge.model import Outcome
from tests.support.virtual_plant import now, running, virtual

POINTS = """
ordered: {source: dac.o, writable: true, type: uint16, register: 0}
latest: {source: dac.l, writable: true, type: uint16, register: 1, write_mode: latest}
changes: {source: dac.c, writable: true, type: uint16, register: 2, write_mode: changes}
dose: {source: pulse, writable: true, type: uint16, register: 3}
latest2: {source: dac.m, writable: true, type: uint16, register: 4, write_mode: latest}
latest3: {source: dac.n, writable: true, type: uint16, register: 5, write_mode: latest}
latest4: {source: dac.p, writable: true, write_mode: latest}
r1: {source: relay.1, writable: true, type: uint16, register: 10, write_mode: changes}
r2: {source: relay.2, writable: true, type: uint16, register: 11, write_mode: changes}
"""


@pytest.mark.parametrize(
    ("address", "source", "sent", "codes"),
    [
        (0, "dac.o", [1, 2, 3, 1], [0] * 6),
        (1, "dac.l", [1], [0, 0, 6, 6, 6, 0]),
        (2, "dac.c", [1], [0, 0, 6, 6, 6, 0]),
        (3, "pulse", [1, 1, 2, 2, 3, 1], [0] * 6),
    ],
)
@virtual
async def test_each_mode_has_its_way_with_a_burst(tmp_path, address, source, sent, codes):
    async with running(tmp_path, POINTS, write_timeout="10s") as plant:
        master = plant.master()
        for value in (1, 1, 2, 2, 3, 1):
            master.send_write(address, value)
            await anyio.sleep(0.01)
        await anyio.sleep(5)
        assert plant.device.got(source) == sent
        assert master.codes[0] == master.codes[-1] == 0
        assert master.codes[2:] == codes[2:]


@virtual
async def test_a_write_that_the_driver_has_not_taken_is_replaced_too(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.device.busy_until = now() + 1
        for value in (1, 2):
            plant.command("latest", value)
            await anyio.sleep(0.2)
        await anyio.sleep(2)
        assert plant.device.got("dac.l") == [2]
        assert [result["reason"] for result in plant.results] == ["superseded", None]


@pytest.mark.parametrize("write_time", [0.05, 0.3, 0.7, 0.99, 1.5])
@virtual
async def test_of_a_burst_that_is_too_long_the_newest_is_sent(tmp_path, write_time):
    async with running(tmp_path, POINTS) as plant:
        plant.device.write_time = write_time
        master = plant.master()
        for value in range(1, 2 * MAX_WAITING):
            master.send_write(0, value)
        await anyio.sleep(5)
        got = plant.device.got("dac.o")
        assert got[-1] == 2 * MAX_WAITING - 1
        assert got == [number for number, code in enumerate(master.codes, 1) if code == 0]
        assert set(master.codes) == {0, 6}


@virtual
async def test_the_limit_on_mqtt_commands_does_not_drop_the_newest(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        for value in range(300):
            plant.command("ordered", value)
            plant.command("latest", value)
        await anyio.sleep(5)
        assert plant.device.got("dac.o")[-1] == plant.device.got("dac.l")[-1] == 299
        reasons = [result["reason"] for result in plant.results]
        assert (len(reasons), reasons.count("more than 50 commands a second")) == (600, 548)


@virtual
async def test_a_command_that_was_held_back_does_not_overtake_a_later_modbus_write(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        for value in range(60):
            plant.command("latest", value)
        await anyio.sleep(0.001)
        await plant.master().set(1, 1000)
        await anyio.sleep(5)
        assert plant.device.got("dac.l")[-1] == 1000


@virtual
async def test_outputs_that_are_rewritten_all_the_time_each_get_their_share(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.device.write_time = 0.33
        for value in range(100):
            for key in ("latest", "latest2", "latest3", "latest4"):
                plant.command(key, value)
            await anyio.sleep(0.1)
        assert min(len(plant.device.got(f"dac.{name}")) for name in "lmnp") >= 5


@virtual
async def test_a_start_that_replaces_a_stop_does_not_pass_the_setpoint_between(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.device.busy_until = now() + 1
        master = plant.master()
        for address, value in ((1, 0), (4, 500), (1, 1)):
            master.send_write(address, value)
        await anyio.sleep(3)
        assert [each.value for each in plant.device.received] == [500, 1]


@virtual
async def test_a_stream_of_block_writes_gets_past_its_first_point(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.device.write_time = 0.33
        master = plant.master()
        for value in range(100):
            master.send_write(4, value, value)
            await anyio.sleep(0.1)
        assert len(plant.device.got("dac.n")) >= 10


@virtual
async def test_a_superseded_point_does_not_take_the_rest_of_its_request_along(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.device.busy_until = now() + 1
        master = plant.master()
        master.send_write(4, 1, 1)
        assert await plant.master().set(4, 2) == 0
        await anyio.sleep(2)
        assert (plant.device.got("dac.m"), plant.device.got("dac.n")) == ([2], [1])
        assert master.codes == [6]


@pytest.mark.parametrize("reset", [False, True])
@virtual
async def test_a_write_held_on_a_closed_connection_cannot_overtake_a_later_one(tmp_path, reset):
    async with running(tmp_path, POINTS, write_timeout="10s") as plant:
        plant.device.write_time = 1
        old = plant.master()
        old.send_write(3, 9)
        old.send_write(0, 1)
        await anyio.sleep(0.1)
        old.abort() if reset else old.hang_up()
        assert await plant.master().set(0, 0) == 0
        await anyio.sleep(10)
        assert plant.device.got("dac.o") == [1, 0]


@virtual
async def test_a_retry_of_a_dose_is_one_dose_but_only_while_the_first_is_pending(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        for _ in range(2):
            master.send_write(3, 5, transaction=7)
        await anyio.sleep(1)
        assert (plant.device.got("pulse"), master.codes) == ([5], [0, 0])
        master.send_write(3, 5, transaction=7)
        await anyio.sleep(1)
        assert plant.device.got("pulse") == [5, 5]


@virtual
async def test_a_master_that_never_changes_its_transaction_id_ends_as_it_last_asked(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        for value in (1, 0, 1):
            master.send_write(0, value, transaction=0)
        await anyio.sleep(2)
        assert plant.device.got("dac.o") == [1, 0, 1]


@virtual
async def test_a_repeat_outlives_the_write_before_it_if_that_was_never_sent(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.device.busy_until = now() + 2.5
        plant.command("ordered", 1)
        await anyio.sleep(1)
        plant.command("ordered", 1)
        await anyio.sleep(3)
        assert (plant.outcomes(), plant.device.got("dac.o")) == (["failed", "confirmed"], [1])


@virtual
async def test_a_write_that_was_not_sent_leaves_the_last_value_alone(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        await master.set(0, 1)
        plant.device.busy_until = now() + 5
        assert (await master.set(0, 2), plant.state("ordered")) == (0x0B, (1, "assumed"))
        await anyio.sleep(10)
        assert plant.device.got("dac.o") == [1]


@pytest.mark.parametrize("event", ["restart", "outage", "failure"])
@virtual
async def test_an_unchanged_value_is_sent_again_once_the_output_is_in_doubt(tmp_path, event):
    async with running(tmp_path, POINTS) as plant:
        master, device = plant.master(), plant.device
        assert [await master.set(2, 7) for _ in range(3)] == [0] * 3
        assert plant.outcomes() == ["confirmed", "unchanged", "unchanged"]
        if event == "restart":
            device.host.restarted("dev")
        elif event == "outage":
            device.go_offline()
        else:
            device.hears = False
            await master.set(2, 8)
        device.come_back()
        await anyio.sleep(0.1)
        assert [await master.set(2, 7) for _ in range(3)] == [0] * 3
        assert device.got("dac.c") == [7, 7]


@virtual
async def test_a_value_is_not_unchanged_while_another_is_under_way(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.master().set(2, 7)
        plant.command("changes", 8)
        await anyio.sleep(0.01)
        await plant.master().set(2, 7)
        assert plant.device.got("dac.c") == [7, 8, 7]


@virtual
async def test_a_group_is_sent_whole_when_one_of_it_changes(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        for values in ((1, 0), (1, 0), (1, 1)):
            await master.set(10, *values)
        assert (plant.device.got("relay.1"), plant.device.got("relay.2")) == ([1, 1], [0, 1])


@pytest.mark.parametrize("is_down", [False, True])
@virtual
async def test_a_cyclic_master_fills_neither_the_log_nor_the_disk(tmp_path, caplog, is_down):
    caplog.set_level(logging.INFO, "audit")
    async with running(tmp_path, POINTS) as plant:
        plant.device.outcome = Outcome.SENT
        await plant.master().set(2, 7)
        if is_down:
            plant.device.host.port_down("unplugged")
        await anyio.sleep(1)
        changes = plant.core.disk.file._db.total_changes
        caplog.clear()
        for _ in range(700):
            master = plant.master()
            master.send_write(2, 7)
            await anyio.sleep(0.5)
            master.abort()
        assert plant.core.disk.file._db.total_changes == changes
    lines = [record.facts for record in caplog.records if record.name == "audit"]
    assert len(lines) <= 12
    assert sum(facts.get("repeats", 1) for facts in lines) == 700
