"""Whatever happens to the state files ends in the right data or in a message."""

import os
import random
import shutil
import sqlite3
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest

from bridge.core.storage import database
from bridge.core.storage.state_file import StateFile
from bridge.core.storage.witness import Witness
from bridge.model import UserError
from tests.support.state_files import DATABASE, LOG, Snapshot, contents, reopened, work

TRIALS = int(os.environ.get("DAMAGE_TRIALS", "150"))


class History:
    """Two runs on one directory, of which the second ends in a crash or in an orderly stop."""

    def __init__(self, directory, crash):
        self.directory = directory
        self.earlier, self.ever = [], set()
        for steps in (range(60), range(60, 85)):
            with closing(StateFile(directory)) as file:
                for step in steps:
                    work(file, step)
                    self.ever |= {repr(item) for item in contents(file).items()}
                    if step % 12 == 11:
                        self.earlier.append(Snapshot(directory))
                self.right, self.last = contents(file), Snapshot(directory)
            self.earlier.append(Snapshot(directory))
        if not crash:
            self.last = self.earlier[-1]


def harm(chance, history, name):
    """Another content for one file."""
    data = bytearray(history.last.files[name])
    kind = chance.choice(["bit"] * 4 + ["noise", "zeros", "cut", "empty", "delete", "older"])
    start = chance.randrange(len(data))
    if chance.random() < 0.7:  # Most of a page is unused, so aim at what is not zero.
        start = next((at for at in chance.choices(range(len(data)), k=100) if data[at]), start)
    length = min(len(data) - start, chance.choice([1, 8, 100, 512, 4096, 50_000]))
    match kind:
        case "bit":
            data[start] ^= 1 << chance.randrange(8)
        case "noise":
            data[start : start + length] = chance.randbytes(length)
        case "zeros":
            data[start : start + length] = bytes(length)
        case "cut":
            del data[start:]
        case "empty":
            data.clear()
        case "delete":
            return None
        case "older":
            older = chance.choice(history.earlier[:-1])
            return older.files.get(older.witness if name == history.last.witness else name)
    return bytes(data)


@pytest.mark.parametrize("crash", [True, False], ids=["after a crash", "after a stop"])
def test_any_damage_ends_in_the_right_data_or_in_a_message(tmp_path, crash):
    history, chance, seen = History(tmp_path / "state", crash), random.Random(14), Counter()
    names = sorted(name for name, data in history.last.files.items() if data)
    for trial in range(TRIALS):
        victims = chance.sample(names, chance.choice([1, 1, 1, 2]))
        history.last.put_back({name: harm(chance, history, name) for name in victims})
        try:
            found, loss = reopened(history.directory)
        except UserError as error:
            assert "from a newer Fieldbridge" in str(error)  # noqa: PT017 - the other way to tell
            continue
        seen["told" if loss else "right"] += 1
        seen["salvaged"] += bool(loss and found)

        assert loss or found == history.right, (trial, victims)
        assert {repr(item) for item in found.items()} <= history.ever, (trial, victims)
        for key, value in found.items():
            if key[0] == "command" or (key[0] == "note" and loss and not loss.affects_totals):
                assert value == history.right[key], (trial, victims)
        if trial % 5 == 0:
            assert reopened(history.directory) == (found, loss)
    assert min(seen["told"], seen["right"], seen["salvaged"]) > TRIALS // 20, seen


def test_one_damaged_event_costs_that_event_alone(tmp_path):
    history = History(tmp_path / "state", crash=False)
    damaged = history.last.files[DATABASE].replace(b'{"n":50,', b'{"n":58,')
    history.last.put_back({DATABASE: damaged})

    found, loss = reopened(history.directory)

    assert found == {key: value for key, value in history.right.items() if ":50," not in key[1]}
    assert len(found) == len(history.right) - 1
    assert "has lost 1 of its undelivered events" in loss.reason
    assert not loss.affects_totals


def test_a_damaged_log_is_told_as_a_roll_back_and_the_old_commands_are_dropped(tmp_path):
    history = History(tmp_path / "state", crash=True)
    log = bytearray(history.last.files[LOG])
    log[200] ^= 1
    history.last.put_back({LOG: bytes(log)})

    found, loss = reopened(history.directory)

    assert "was rolled back from commit" in loss.reason
    assert {key[0] for key in found} == {"note", "event", "count"}


@pytest.mark.parametrize("emptied_first", [False, True])
def test_an_older_copy_of_the_whole_directory_is_noticed(tmp_path, emptied_first):
    state = tmp_path / "state"
    with closing(StateFile(state)) as file:
        work(file, 0)
    if emptied_first and Witness.find(state)[0].created() is None:
        pytest.skip("this file system does not keep the time at which a file was created")
    shutil.copytree(state, tmp_path / "copy")
    with closing(StateFile(state)) as file:
        for step in range(1, 20):
            work(file, step)
    if emptied_first:
        shutil.rmtree(state)
    shutil.copytree(tmp_path / "copy", state, dirs_exist_ok=True)

    assert reopened(state)[1].affects_totals
    assert len(Witness.find(state)) == 1


def test_a_directory_that_is_copied_to_a_new_place_after_a_stop_raises_no_alarm(tmp_path):
    history = History(tmp_path / "state", crash=False)
    copy = shutil.copytree(history.directory, tmp_path / "new host")
    for _ in range(2):
        assert reopened(copy) == (history.right, None)


@pytest.mark.parametrize(
    ("crash", "days", "said"),
    [(True, 0, "had not stopped"), (False, 2, "24 hours"), (False, -2, "24 hours")],
)
def test_a_copy_that_the_bridge_may_have_outrun_is_told(tmp_path, monkeypatch, crash, days, said):
    history = History(tmp_path / "state", crash)
    history.last.put_back()
    if Witness.find(history.directory)[0].created() is None:
        pytest.skip("this file system does not keep the time at which a file was created")
    copy = shutil.copytree(history.directory, tmp_path / "new host")
    later = time.time() + days * 24 * 3600
    monkeypatch.setattr(time, "time", lambda: later)
    assert said in reopened(copy)[1].reason


def test_a_directory_that_is_moved_or_given_other_rights_raises_no_alarm(tmp_path):
    history = History(tmp_path / "state", crash=False)
    moved = history.directory.rename(tmp_path / "moved")
    for path in moved.iterdir():
        path.chmod(0o660)
        os.utime(path, (0, 0))
    assert reopened(moved) == (history.right, None)


@pytest.mark.parametrize("gone", [DATABASE, LOG, "witness*", "*"])
def test_files_that_are_deleted_under_a_running_bridge_are_written_anew(tmp_path, gone):
    with closing(StateFile(tmp_path)) as file:
        work(file, 0)
        for path in tmp_path.glob(gone):
            path.unlink()
        assert file.needs_probe()
        work(file, 1)
        right = contents(file)
    assert reopened(tmp_path) == (right, None)


def test_a_state_file_that_appears_late_is_not_overwritten(tmp_path, monkeypatch):
    with closing(StateFile(tmp_path / "real")) as file:
        work(file, 0)
    real = (tmp_path / "real" / DATABASE).read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr("bridge.core.storage.directory.is_nearly_full", lambda directory: True)
        file = StateFile(tmp_path / "state")
    (tmp_path / "state" / DATABASE).write_bytes(real)
    with closing(file), pytest.raises(sqlite3.Error, match="has appeared since the start"):
        file.probe()
    assert file.path.read_bytes() == real


def start_fresh(directory):
    directory.mkdir()


def start_released(directory):
    shutil.copytree(Path(__file__).with_name("release_0_1") / "stored", directory)


def start_after_a_crash(directory):
    History(directory, crash=True).last.put_back()


@pytest.mark.parametrize("prepare", [start_fresh, start_released, start_after_a_crash])
def test_a_power_cut_at_any_step_raises_no_alarm_and_loses_no_commit(
    tmp_path, monkeypatch, prepare
):
    directory, cuts, states = tmp_path / "state", [], []
    prepare(directory)

    def cut_around(owner, name):
        real = getattr(owner, name)

        def call(*arguments, **options):
            cuts.append((Snapshot(directory), len(states)))
            result = real(*arguments, **options)
            cuts.append((Snapshot(directory), len(states)))
            return result

        patch.setattr(owner, name, call)

    with monkeypatch.context() as patch:
        for name in ("rename", "unlink", "fsync", "fchown", "write"):
            cut_around(os, name)
        cut_around(database, "commit")
        cut_around(database, "connect")
        with closing(StateFile(directory)) as file:
            states.append(contents(file))
            for step in (100, 102, 103):
                work(file, step)
                states.append(contents(file))
            file.remember({"bus/d1/kwh": 5})

    chance, done = random.Random(14), None
    for cut, finished in cuts:
        if done and cut.files == done.files:
            continue
        # What was written since the step before may be on the disk only in part.
        variants = [{}]
        for name, data in cut.files.items() if done else ():
            before = done.files.get(name, data if name == DATABASE else b"")
            if data.startswith(before) and data != before:
                variants.append({name: data[: chance.randrange(len(before), len(data))]})
        if cut.witness:
            variants.append({cut.witness: chance.randbytes(100)})
        for torn in variants:
            cut.put_back(torn)
            found, loss = reopened(directory)
            assert loss is None, (sorted(cut.files), list(torn))
            assert found in states[max(0, finished - 1) : finished + 1]
        done = cut
    assert len(cuts) > 20
