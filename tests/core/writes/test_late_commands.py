"""Commands that expire, come twice, or have waited through a stall."""

import logging
import threading

import anyio
import pytest

from bridge.core.writes import command_ids
from bridge.service import logs
from tests.support.core_fixture import Rig
from tests.support.virtual_plant import now, running, virtual
from tests.support.waiting import until

POINTS = """
out: {source: dac, writable: true, type: uint16, register: 0}
level: {source: n, stale_after: 60s}
"""


@virtual
async def test_a_command_is_never_sent_after_it_expires(tmp_path):
    async with running(tmp_path, POINTS, write_timeout="10s") as plant:
        plant.device.busy_until = now() + 3
        plant.command("out", 1, expires_in=-1)
        plant.command("out", 2, expires_in=2)
        await anyio.sleep(5)
        assert (plant.outcomes(), plant.device.received) == (["rejected", "failed"], [])


@pytest.mark.parametrize("expires", ["2030-01-01T12:00:00", "soon", 1.9e9, "2030-01-01"])
@virtual
async def test_a_time_that_is_not_clear_is_refused(tmp_path, expires):
    async with running(tmp_path, POINTS) as plant:
        plant.command("out", 1, expires=expires, id=3)
        await anyio.sleep(1)
        (result,) = plant.results
        assert (result["id"], result["final"], plant.device.received) == (3, True, [])
        assert "a time with its zone" in result["reason"]


@virtual
async def test_an_id_with_expires_runs_once_even_across_a_restart(tmp_path):
    for got in ([1, 0], [0]):
        async with running(tmp_path, POINTS) as plant:
            for _ in range(2):
                plant.command("out", 1, expires_in=60, id="a")
                await anyio.sleep(1)
            plant.command("out", 0, id="a")
            await anyio.sleep(1)
            assert plant.device.got("dac") == got
            assert plant.results[1]["reason"].startswith("duplicate")


@virtual
async def test_ids_are_bounded_and_none_is_forgotten_before_it_expires(tmp_path, monkeypatch):
    monkeypatch.setattr(command_ids, "MAX_IDS", 2)
    async with running(tmp_path, POINTS) as plant:
        for number in (1, 2, 3, 1):
            plant.command("out", number, expires_in=10, id=number)
            await anyio.sleep(1)
        await anyio.sleep(20)
        plant.command("out", 4, expires_in=10, id=4)
        await anyio.sleep(1)
        assert plant.device.got("dac") == [1, 2, 4]
        assert len(plant.core.disk.file.notes("@commands")) == 1


@virtual
async def test_without_a_disk_a_command_that_must_run_once_is_refused_and_no_other(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        plant.core.disk.file._db.execute("PRAGMA query_only=1")
        plant.command("out", 1, expires_in=60, id="a")
        await anyio.sleep(1)
        plant.command("out", 2)
        await anyio.sleep(1)
        assert plant.device.got("dac") == [2]
        assert "could not be stored" in plant.results[0]["reason"]


@pytest.mark.parametrize("echoes", [True, False])
@virtual
async def test_no_command_of_a_long_backlog_runs_after_a_freeze(tmp_path, echoes):
    async with running(tmp_path, POINTS) as plant:
        plant.freeze(5)
        plant.echoes, plant.broker_busy_until = echoes, now() + 8.1
        for value in range(400):
            plant.command("out", value)
            await anyio.sleep(0.02)
        assert not plant.device.received
        # A cyclic sender never leaves a long pause, and must get through again all the same.
        for _ in range(40):
            await anyio.sleep(0.1)
            plant.command("out", 4000)
        assert set(plant.device.got("dac")) == {4000}


@virtual
async def test_modbus_writes_that_lay_in_a_socket_fail_and_fresh_ones_run(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        old, idle = plant.master(), plant.master()
        plant.freeze(5)
        assert [await old.set(0, 1), await plant.master().set(0, 2)] == [0x0B, 0x0B]
        await anyio.sleep(1.5)
        assert [await old.set(0, 3), await idle.set(0, 4)] == [0, 0]
        assert plant.device.got("dac") == [3, 4]


@virtual
async def test_a_write_from_the_command_line_dates_from_before_the_freeze(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        asked = now()
        plant.freeze(5)
        await anyio.sleep(3)
        assert plant.core.stalls.arrival(asked) == asked
        assert plant.core.stalls.arrival(now() - 1) == now()


@virtual
async def test_after_a_suspend_values_expire_at_once_and_old_writes_do_not_run(tmp_path):
    async with running(tmp_path, POINTS) as plant:
        master = plant.master()
        await plant.report({"n": 1})
        plant.suspended = 3600
        await anyio.sleep(0.6)
        assert plant.state("level") == (None, "stale")
        await anyio.sleep(10)
        assert (await master.set(0, 1), plant.device.received) == (0x0B, [])


def test_a_write_waits_for_its_audit_line_but_not_for_a_stalled_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    monkeypatch.setattr(logging.getLogger(), "level", logging.WARNING)
    monkeypatch.setattr("bridge.core.writes.intents.RECEIPT_WAIT_S", 60)
    writes_at_intent, reading = [], threading.Event()

    def write(line):
        if "sending" in line:
            writes_at_intent.append(None)
            reading.wait()
            writes_at_intent[-1] = len(rig.writes)

    with Rig(tmp_path, POINTS) as rig, logs.logging_to(write):
        pending = rig.begin_write(out=1)
        until(lambda: writes_at_intent)
        rig.modbus.read(1, 0)  # The core has had its turns since.
        reading.set()
        assert (pending.result(30).succeeded, writes_at_intent) == (True, [0])

        monkeypatch.setattr("bridge.core.writes.intents.RECEIPT_WAIT_S", 0.01)
        reading.clear()
        assert rig.write(out=2).succeeded
        monkeypatch.setattr("bridge.core.writes.intents.RECEIPT_WAIT_S", 60)
        assert rig.write(out=3).succeeded
        reading.set()
