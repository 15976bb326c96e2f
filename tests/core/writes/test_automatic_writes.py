"""Safe values and restored commands."""

import logging
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from unittest import mock

import anyio
import pytest
from msgspec.structs import replace

from bridge.core.core import Core
from bridge.core.storage.async_store import DiskError
from bridge.model import Outcome
from tests.support.state_files import Snapshot
from tests.support.virtual_plant import now, run_inline, running, virtual

POINTS = """
heater: {source: dac.h, writable: true, type: uint16, register: 0, safe_value: 0, safe_after: 5s}
valve: {source: dac.v, writable: true, type: uint16, register: 1, restore: true}
both: {source: dac.b, writable: true, restore: true, safe_value: 1, safe_after: 5s}
"""


async def poll(master, seconds):
    for _ in range(seconds):
        await master.get(0)
        await anyio.sleep(1)


@virtual
async def test_any_request_of_the_commanding_host_keeps_the_safe_value_away(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await anyio.sleep(10)
        await plant.master().set(0, 9)
        await poll(plant.master(), 20)
        assert plant.device.got("dac.h") == [9]
        silent = now() - 1
        await poll(plant.master("127.0.0.2"), 20)
        assert plant.device.got("dac.h") == [9, 0]
        assert plant.device.received[-1].time == pytest.approx(silent + 5.1, abs=0.15)
        assert plant.core.writer.recent[-1].origin == "watchdog"
        assert plant.state("heater") == (0, "assumed")


@virtual
async def test_on_mqtt_only_a_repeated_command_keeps_it_away(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.master().set(0, 9)
        for _ in range(5):
            plant.command("heater", 8)
            await anyio.sleep(3)
        assert 0 not in plant.device.got("dac.h")
        plant.command("valve", 1)
        await poll(plant.master(), 3)
        assert plant.device.got("dac.h")[-1] == 0


@virtual
async def test_the_safe_value_is_written_until_it_succeeds_and_no_longer(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        await master.set(0, 9)
        plant.device.hears = False
        await anyio.sleep(30)
        plant.device.hears = True
        await poll(master, 30)
        assert plant.device.got("dac.h") == [9, 0]
        assert 3 < plant.outcomes().count("failed") < 12


@virtual
async def test_a_new_command_goes_before_a_safe_value_that_still_waits(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        await master.set(0, 9)
        plant.device.busy_until = now() + 6.5
        await anyio.sleep(6)
        await master.set(0, 8)
        await poll(master, 10)
        assert plant.device.got("dac.h") == [9, 8]


@pytest.mark.parametrize(("host", "got"), [("127.0.0.1", []), ("127.0.0.2", [0])])
@virtual
async def test_the_clock_runs_after_a_restart_for_the_same_host(tmp_path, host, got):
    async with running(tmp_path, POINTS) as plant:
        await plant.master().set(0, 9)
    async with running(tmp_path, POINTS) as plant:
        await poll(plant.master(host), 10)
        assert plant.device.got("dac.h") == got


@virtual
async def test_a_safe_value_that_has_been_written_is_not_written_after_a_restart(tmp_path):
    for expected in ([9, 0], []):
        async with running(tmp_path, POINTS) as plant:
            if expected:
                await plant.master().set(0, 9)
            await anyio.sleep(10)
            assert plant.device.got("dac.h") == expected


@pytest.mark.parametrize("how", [{"bus": "read_only: true"}, {"automatic": False}])
@virtual
async def test_a_read_only_bus_and_a_one_off_run_write_nothing(tmp_path, caplog, how):
    caplog.set_level(logging.INFO, "audit")
    async with running(tmp_path, POINTS) as plant:
        await plant.master().set(0, 9, 9)
    async with running(tmp_path, POINTS, **how) as plant:
        plant.device.host.restarted("dev")
        await anyio.sleep(60)
        assert not plant.device.received
    assert caplog.text.count("the bus is read-only") == (2 if "bus" in how else 0)
    async with running(tmp_path, POINTS) as plant:
        await anyio.sleep(6)
        assert plant.device.got("dac.h") == [0]


@virtual
async def test_a_freeze_of_the_bridge_is_not_the_silence_of_its_master(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        await master.set(0, 9)
        plant.freeze(20)
        await anyio.sleep(0.01)
        await poll(master, 3)
        assert plant.device.got("dac.h") == [9]


@virtual
async def test_the_last_command_is_restored_when_the_device_restarts_or_returns(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.master().set(1, 4)
    async with running(tmp_path, POINTS) as plant:
        device = plant.device
        await anyio.sleep(5)
        assert not device.received
        device.hears = False
        device.host.restarted("dev")
        await anyio.sleep(3)
        device.hears = True
        await anyio.sleep(10)
        assert (device.got("dac.v"), plant.state("valve")) == ([4], (4, "assumed"))
        device.go_offline()
        await anyio.sleep(5)
        device.come_back()
        await anyio.sleep(10)
        assert device.got("dac.v") == [4, 4]
        assert plant.core.writer.recent[-1].origin == "restore"


@pytest.mark.parametrize(("outcome", "got"), [(Outcome.FAILED, []), (Outcome.REFUSED, [4])])
@virtual
async def test_a_command_that_the_operator_tried_to_end_is_not_restored(tmp_path, outcome, got):
    async with running(tmp_path, POINTS) as plant:
        await plant.master().set(1, 4)
        plant.device.outcome = outcome
        await plant.master().set(1, 0)
        plant.device.outcome = Outcome.CONFIRMED
        plant.device.received.clear()
        plant.device.host.restarted("dev")
        await anyio.sleep(5)
        assert plant.device.got("dac.v") == got


@virtual
async def test_a_command_is_not_restored_once_it_has_expired(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.command("valve", 4, expires_in=10)
        for _ in range(2):
            await anyio.sleep(6)
            plant.device.host.restarted("dev")
        await anyio.sleep(6)
        assert plant.device.got("dac.v") == [4, 4]


@virtual
async def test_a_device_that_returns_after_the_master_has_gone_gets_the_safe_value(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.command("both", 9)
        await anyio.sleep(1)
        plant.device.go_offline()
        await anyio.sleep(20)
        plant.device.come_back()
        await anyio.sleep(1)
        assert plant.device.got("dac.b") == [9, 1]


async def restored(plant):
    """What the valve gets when its device restarts."""
    plant.device.received.clear()
    plant.device.host.restarted("dev")
    await anyio.sleep(3)
    return plant.device.got("dac.v")


@virtual
async def test_a_stop_that_expires_behind_a_slow_start_leaves_nothing_to_restore(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.device.write_time = 1.5
        plant.command("valve", 4)
        await anyio.sleep(0.1)
        plant.command("valve", 0, expires_in=0.5)
        await anyio.sleep(3)
        assert plant.outcomes() == ["failed", "confirmed"]
        assert await restored(plant) == []


@virtual
async def test_a_stop_that_failed_in_a_freeze_leaves_nothing_to_restore(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        await master.set(1, 4)
        plant.freeze(5)
        assert await master.set(1, 0) == 0x0B
        await anyio.sleep(2)
        assert await restored(plant) == []


@virtual
async def test_a_stop_that_came_after_it_expired_leaves_nothing_to_restore(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.master().set(1, 4)
        plant.command("valve", 0, expires_in=-1)
        await anyio.sleep(0.1)
        assert await restored(plant) == []


@virtual
async def test_a_stop_that_finds_its_bus_stopped_leaves_nothing_to_restore(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        await master.set(1, 4)
        assert await plant.core.while_stopped(["bus"], lambda: master.set(1, 0)) == 0x0A
    async with running(tmp_path, POINTS) as plant:
        assert await restored(plant) == []


@virtual
async def test_a_command_from_before_a_roll_back_to_release_0_1_is_not_restored(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        await plant.master().set(1, 4)
    with closing(sqlite3.connect(plant.core.disk.file.path)) as db:
        db.executescript("UPDATE commanded SET raw = '0'")
    async with running(tmp_path, POINTS) as plant:
        assert plant.state("valve") == (0, "assumed")
        assert 4 not in await restored(plant)


async def crash_with_a_command_unsaved(directory):
    """The valve has been told 4 and then 0, of which the disk has only the 4."""
    async with running(directory, POINTS) as plant:
        plant.command("both", 3)
        await plant.master().set(1, 4)
        await anyio.sleep(1)

        async def never_reaches_the_disk(call):
            await anyio.sleep(2)
            raise DiskError

        plant.core.disk.write = never_reaches_the_disk
        assert await plant.master().set(1, 0) == 0
    return plant.core.plan


@pytest.mark.parametrize("one_off_between", [False, True])
@virtual
async def test_a_crash_before_the_disk_has_a_command_brings_back_no_older_one(
    tmp_path, caplog, one_off_between
):
    plan = await crash_with_a_command_unsaved(tmp_path)
    if one_off_between:
        with (
            mock.patch.object(ThreadPoolExecutor, "submit", run_inline),
            closing(Core(replace(plan, buses=()), simulated=False, site=plan)) as core,
        ):
            async with core.running():
                await anyio.sleep(1)
    async with running(tmp_path, POINTS) as plant:
        assert (plant.state("valve"), plant.state("both")) == ((None, "unknown"), (3, "assumed"))
        assert await restored(plant) == []
    assert "did not stop cleanly" in caplog.text


@virtual
async def test_no_damage_to_the_list_of_unsaved_commands_brings_back_an_older_one(tmp_path):
    directory = (await crash_with_a_command_unsaved(tmp_path)).state_dir
    crashed = Snapshot(directory)
    listed = crashed.files["commands-under-way"]
    for at in range(0, len(listed), 3):
        flipped = listed[:at] + bytes([listed[at] ^ 1]) + listed[at + 1 :]
        for damaged in (flipped, listed[:at]):
            crashed.put_back({"commands-under-way": damaged})
            async with running(tmp_path, POINTS) as plant:
                assert plant.state("valve") == (None, "unknown"), damaged
                assert await restored(plant) == [], damaged
