"""What outlives a restart, and what happens when the disk or the file fails."""

import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from bridge.core.storage.state_file import FILE_NAME, InUse, StateFile
from bridge.model import Outcome, UserError, clock, messages
from tests.support.core_fixture import Rig
from tests.support.state_files import set_disk_full
from tests.support.waiting import until

POINTS = """
level: {source: dac, writable: true, scale: 0.5}
count: {source: events.count}
depth: {source: events.last.depth, register: 0}
kind: {source: events.last.event_type}
"""
FORMAT_1 = Path(__file__).with_name("state_format_1.sql")


def store(rig, number, event=None, notes=(), can_wait=False):
    """Whether the core said that it is on disk."""
    sag = messages.Event("dev", "sag", 1e9, event) if event is not None else None
    rig.feed(messages.Store(number, dict(notes), sag, can_wait))
    answers = until(
        lambda: [m for m in rig.sent if isinstance(m, messages.Stored) and m.id == number]
    )
    return answers[0].done


def outbox(rig):
    events = rig.portal.call(rig.core.events.waiting_for, "mqtt", 0, 100)
    return [json.loads(event.payload) for event in events]


def on_disk(rig):
    return rig.portal.call(rig.core.disk.read, StateFile.commands)


def test_a_command_is_assumed_after_a_restart_and_never_sent_again(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        rig.write(level=21)
        commanded = rig.point("level").utc
    with Rig(tmp_path, POINTS) as rig:
        assert (rig.state("level"), rig.point("level").utc) == ((21, "assumed"), commanded)
        assert not rig.writes


def test_a_command_lapses_when_the_key_means_another_device(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        rig.write(level=21)
    with Rig(tmp_path, POINTS, device="address: 2") as rig:
        assert rig.state("level") == (None, "unknown")


def test_the_file_holds_no_value_while_a_write_is_under_way(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        rig.write(level=21)
        until(lambda: on_disk(rig))
        rig.outcome = None
        pending = rig.begin_write(level=30)
        until(lambda: len(rig.writes) == 2 and not on_disk(rig))
        rig.feed(messages.Finished(rig.writes[1].id, Outcome.REFUSED, None))
        pending.result(30)
        assert until(lambda: on_disk(rig))["bus/dev", "dac"].raw == 42


def test_a_command_that_could_not_be_saved_does_not_bring_back_the_one_before(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        rig.write(level=21)
        until(lambda: on_disk(rig))
        set_disk_full(rig, True)
        assert rig.write(level=30).succeeded
    with Rig(tmp_path, POINTS) as rig:
        assert rig.state("level") == (None, "unknown")


def test_events_keep_their_order_and_ids_and_show_as_points(tmp_path):
    with Rig(tmp_path, POINTS, top="mqtt: {}") as rig:
        assert (rig.state("count"), rig.state("depth")) == ((0, "good"), (None, "unknown"))
        assert rig.modbus.read(1, 0, "I") == 0x7FC00000  # no event yet is no fault
        assert store(rig, 0, {"depth": 12.5}, {"cursor": 1})
        assert store(rig, 1, {"depth": 40, "id": "not ours"})
        stored = outbox(rig)
    with Rig(tmp_path, POINTS, top="mqtt: {}") as rig:
        assert outbox(rig) == stored
        assert [rig.state(key)[0] for key in ("count", "depth", "kind")] == [2, 40, "sag"]
        assert rig.point("depth").utc == 1e9
        assert clock.now() - rig.point("depth").sampled > 1e8
        assert rig.portal.call(rig.core.events.notes, "bus") == {"cursor": 1}
    assert [event["depth"] for event in stored] == [12.5, 40]
    assert stored[0]["time"] == "2001-09-09T01:46:40.000Z"
    assert len({event["id"] for event in stored} - {"not ours"}) == 2


def test_a_full_outbox_holds_adapters_back_and_drops_only_what_cannot_wait(tmp_path, caplog):
    with Rig(tmp_path, POINTS, top="mqtt: {outbox: 2}") as rig:
        assert store(rig, 0, {"n": 0})
        assert store(rig, 1, {"n": 1})
        assert messages.Room(False) in rig.sent
        assert not store(rig, 2, {"n": 2}, {"cursor": 2}, can_wait=True)
        assert rig.core.events.dropped == 0
        assert not store(rig, 3, {"n": 3})
        assert rig.core.events.dropped == 1
        assert store(rig, 4, notes={"total": 5})

        rig.portal.call(rig.core.events.mark_delivered, "mqtt", [1])

        assert rig.sent[-1] == messages.Room(True)
        assert [event["n"] for event in outbox(rig)] == [1]
        assert rig.portal.call(rig.core.events.notes, "bus") == {"total": 5}
    assert "bus/dev: dropped a sag event: the outbox is full" in caplog.text


def test_a_bridge_that_starts_with_a_full_outbox_says_when_it_has_room(tmp_path):
    with Rig(tmp_path, POINTS, top="mqtt: {outbox: 1}") as rig:
        assert store(rig, 0, {})
    with Rig(tmp_path, POINTS, top="mqtt: {outbox: 1}") as rig:
        rig.portal.call(rig.core.events.mark_delivered, "mqtt", [1])
        assert rig.sent == [messages.Room(True)]


def test_a_full_disk_stops_events_but_not_writes_and_heals_by_itself(tmp_path):
    with Rig(tmp_path, POINTS, top="mqtt: {}") as rig:
        set_disk_full(rig, True)
        assert not store(rig, 0, {}, can_wait=True)
        assert messages.Room(False) in rig.sent
        assert rig.write(level=3).succeeded
        set_disk_full(rig, False)
        until(lambda: messages.Room(True) in rig.sent and on_disk(rig))
        assert store(rig, 1, {})
        assert rig.core.events.waiting == 1


@pytest.mark.parametrize("ending", ["file.close()", "os._exit(0)"])
def test_a_bridge_can_start_while_the_disk_is_full(tmp_path, ending):
    def run(*lines):
        head = "import os, pathlib, resource; from bridge.core.storage.state_file import StateFile"
        command = [sys.executable, "-c", "\n".join((head, *lines))]
        done = subprocess.run(command, capture_output=True, text=True)
        return done.stdout + done.stderr

    opening = f"file = StateFile(pathlib.Path({str(tmp_path)!r}))"
    assert run(opening, "file.store('bus', {'total': 5})", ending) == ""
    said = run(
        "usual, hard = resource.getrlimit(resource.RLIMIT_FSIZE)",
        "resource.setrlimit(resource.RLIMIT_FSIZE, (0, hard))",
        opening,
        "print(file.notes('bus'), file.set_aside)",
        "resource.setrlimit(resource.RLIMIT_FSIZE, (usual, hard))",
        "file.store('bus', {'total': 6})",
    )
    assert said == "{'total': 5} None\n"
    with closing(StateFile(tmp_path)) as file:
        assert file.notes("bus") == {"total": 6}


def test_an_oversized_store_is_refused(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        assert not store(rig, 0, notes={"big": "x" * 300_000})
        assert store(rig, 1, notes={"small": time.time()})


def test_a_file_of_format_1_opens_whole(tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state" / FILE_NAME)) as db:
        db.executescript(FORMAT_1.read_text())
    with Rig(tmp_path, POINTS, top="mqtt: {}") as rig:
        assert rig.state("level") == (50, "assumed")
        assert (rig.state("count"), rig.state("depth")) == ((7, "good"), (31.5, "good"))
        assert [event["id"] for event in outbox(rig)] == ["e7"]
        assert rig.portal.call(rig.core.events.notes, "bus") == {"totals": {"import": 1234}}


def test_two_bridges_cannot_share_a_state_directory(tmp_path):
    with closing(StateFile(tmp_path)), pytest.raises(InUse, match="another bridge is running"):
        StateFile(tmp_path)
    StateFile(tmp_path).close()


def spoil_value(data):
    return data.replace(b'"precious"', b'"precious\0')


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 100,
        lambda data: data[: len(data) // 2 + 7],
        lambda data: data[:4096] + b"\xa5" * (len(data) - 4096),
        spoil_value,
    ],
)
def test_a_damaged_file_is_set_aside_untouched_and_reported(tmp_path, caplog, damage):
    with closing(StateFile(tmp_path)) as file:
        file.store("bus", {"note": "precious"})
    damaged = damage(file.path.read_bytes())
    file.path.write_bytes(damaged)

    with closing(StateFile(tmp_path)) as file:
        assert file.notes("bus") == {}
        file.store("bus", {"note": 1})

    assert file.set_aside.read_bytes() == damaged
    assert f"It is kept as {file.set_aside}" in caplog.text


def test_a_file_from_a_newer_release_is_refused_and_left_alone(tmp_path):
    StateFile(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 2")
    before = (tmp_path / FILE_NAME).read_bytes()

    with pytest.raises(UserError, match="from a newer Fieldbridge"):
        StateFile(tmp_path)

    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_there_is_no_room_for_events_from_the_start_on_a_full_disk(tmp_path, monkeypatch):
    with Rig(tmp_path, POINTS, top="mqtt: {}") as rig:
        assert store(rig, 0, {})
    with monkeypatch.context() as patch:
        patch.setattr("bridge.core.storage.directory.RESERVE_BYTES", 1 << 62)
        with Rig(tmp_path, POINTS, top="mqtt: {}") as rig:
            assert not rig.portal.call(rig.supervisor.worker_config).has_room
            assert len(outbox(rig)) == 1
            patch.undo()
            until(lambda: messages.Room(True) in rig.sent)


def test_an_old_command_is_not_restored_after_a_roll_back_whoever_finds_it_first(tmp_path):
    points = "level: {source: dac, writable: true, restore: true}"
    with Rig(tmp_path, points) as rig:
        rig.write(level=21)
    older = (tmp_path / "state" / FILE_NAME).read_bytes()
    with Rig(tmp_path, points) as rig:
        rig.write(level=0)
    (tmp_path / "state" / FILE_NAME).write_bytes(older)
    StateFile(tmp_path / "state").close()  # As `fieldbridge state show` does.

    with Rig(tmp_path, points) as rig:
        assert rig.core.disk.file.commands_in_doubt
        assert rig.state("level") == (None, "unknown")
        rig.write(level=5)
        until(lambda: on_disk(rig))
    with Rig(tmp_path, points) as rig:
        assert rig.state("level") == (5, "assumed")
