"""No total falls as `good`, and `fieldbridge state` lets it go on."""

import json
import shutil
import time
from contextlib import contextmanager
from unittest import mock

import pytest

from bridge.config.load import load_site
from bridge.core.storage.witness import Witness
from bridge.model import Source, UserError, clock, messages
from bridge.service import control
from tests.support import core_fixture as rigs
from tests.support.commissioning import invoke
from tests.support.state_files import DATABASE, Snapshot, set_disk_full
from tests.support.waiting import until

POINTS = """
power: {source: n, register: 0}
kwh: {source: sum, register: 2}
wh: {source: sum, scale: 1000}
cost: {formula: kwh * 2}
"""


@pytest.fixture(autouse=True)
def _total_source():
    with (
        mock.patch.dict(rigs.SOURCES, sum=Source(total=True)),
        rigs.scripted_protocol(),
        mock.patch("bridge.cli.site_client.logging_to"),
    ):
        yield


class Meter(rigs.Rig):
    """The test counts as an adapter does: it saves a total in its notes, and then reports it."""

    def __init__(self, directory, path="bus/dev", **options):
        super().__init__(directory, POINTS, **options)
        self.path = path
        bus, device = path.split("/")
        self._renamed = self.site.read_text().replace("  bus:", f"  {bus}:")
        self._renamed = self._renamed.replace(" dev:", f" {device}:")

    @contextmanager
    def running(self):
        with self, self.portal.wrap_async_context_manager(control.serving(self.core)):
            yield self

    def reload(self, text=None):
        """A new name comes by a reload, as the rig starts only with `bus/dev`."""
        self.site.write_text(text or self._renamed)
        self.portal.call(self.core.replan, load_site(self.site))

    def count(self, kwh, path=None):
        bus, device = (path or self.path).split("/")
        key = f"energy.{device}"
        total = self.portal.call(self.core.events.notes, bus).get(key, 0) + kwh
        self.portal.call(self.core.disk.write, lambda file: file.store(bus, {key: total}))
        reading = messages.Readings(device, {"sum": total, "n": 7}, clock.now())
        up = [messages.PortState(True), messages.Answered(device, clock.now())]
        self.portal.call(self.core.supervisors[bus].receive, [*up, reading])
        self.portal.call(self.core.totals.save)
        point = self.core.table.find(f"{bus}/{device}/kwh")
        return point.value, str(point.quality)


def state(directory, action, *arguments, exit_code=0):
    """What the command prints, or its error if it is meant to fail."""
    if exit_code == 1:
        with pytest.raises(UserError) as refusal:
            state(directory, action, *arguments)
        return str(refusal.value)
    done = invoke("state", action, directory / "site.yaml", *arguments)
    assert done.exit_code == exit_code, done.output
    return done.stdout


def count_to_100(directory):
    with Meter(directory).running() as meter:
        assert meter.count(40) == (40, "good")
        early = Snapshot(directory / "state")
        assert meter.count(60) == (100, "good")
    return early


def test_looking_at_a_site_that_has_only_been_simulated_makes_no_state(tmp_path):
    Meter(tmp_path)
    (tmp_path / "state" / "simulated").mkdir(parents=True)
    assert "has not run yet" in state(tmp_path, "show", exit_code=1)
    assert not (tmp_path / "state" / DATABASE).exists()


def test_a_total_goes_on_after_a_restart(tmp_path):
    count_to_100(tmp_path)
    with Meter(tmp_path).running() as meter:
        assert meter.count(1) == (101, "good")
        assert "bus/dev/wh = 101000.0\n" in state(tmp_path, "show")


@pytest.mark.parametrize("harm", ["emptied", "deleted", "rolled back"])
@pytest.mark.parametrize("running", [True, False])
def test_after_a_loss_totals_are_invalid_until_accepted_and_then_do_not_fall(
    tmp_path, caplog, harm, running
):
    early = count_to_100(tmp_path)
    older = {name: data for name, data in early.files.items() if name.startswith(DATABASE)}
    changed = {"emptied": {DATABASE: b""}, "deleted": {DATABASE: None}, "rolled back": older}
    Snapshot(tmp_path / "state").put_back(changed[harm])

    for _ in range(2):
        caplog.clear()
        with Meter(tmp_path).running() as meter:
            meter.count(0)
            assert meter.count(2) == (None, "invalid")
            assert (meter.state("cost"), meter.state("power")) == ((None, "invalid"), (7, "good"))
            assert [family.samples[0][1] for family in meter.core.totals.families()] == [1, 1]
        assert "state has been lost, so the totals are invalid" in caplog.text
    assert "bus/dev/kwh = 104 (invalid: state" in state(tmp_path, "show", exit_code=3)

    if not running:
        state(tmp_path, "accept")
    with Meter(tmp_path).running() as meter:
        if running:
            assert meter.count(0) == (None, "invalid")
            state(tmp_path, "accept")
            assert meter.state("cost") == (208, "good")
        assert meter.count(1) == (105, "good")
    with Meter(tmp_path).running() as meter:
        assert meter.count(1) == (106, "good")
    assert json.loads(state(tmp_path, "show", "--json"))["loss"] is None


def test_a_total_accepted_before_any_reading_goes_on_from_its_mark(tmp_path):
    count_to_100(tmp_path)
    (tmp_path / "state" / DATABASE).unlink()
    assert "bus/dev/kwh = 100\n" in state(tmp_path, "accept")
    with Meter(tmp_path).running() as meter:
        assert [meter.count(0), meter.count(3)] == [(100, "good"), (103, "good")]


def test_a_new_state_on_a_site_that_has_run_before_is_a_loss(tmp_path):
    with Meter(tmp_path).running() as meter:
        meter.count(1)
        meter.portal.call(meter.core.totals.site_has_run_before, "the broker knows better")
        assert meter.state("kwh") == (None, "invalid")
    assert "the broker knows better" in state(tmp_path, "show", exit_code=3)
    state(tmp_path, "accept")
    with Meter(tmp_path).running() as meter:
        meter.portal.call(meter.core.totals.site_has_run_before, "the broker knows better")
        assert meter.count(1) == (2, "good")


@pytest.mark.parametrize(("ran_on", "shown"), [(False, (2, "good")), (True, (None, "invalid"))])
def test_a_moved_total_goes_on_unless_the_old_bridge_is_known_to_have_run_on(
    tmp_path, ran_on, shown
):
    (tmp_path / "old").mkdir()
    with Meter(tmp_path / "old").running() as meter:
        meter.count(1)
        last_heartbeat = time.time()
    if Witness.find(meter.core.directory)[0].created() is None:
        pytest.skip("this file system does not keep the time at which a file was created")
    shutil.copytree(tmp_path / "old", tmp_path / "new")
    if ran_on:
        last_heartbeat = time.time()
    with Meter(tmp_path / "new").running() as meter:
        meter.portal.call(meter.core.totals.site_has_run_before, "a heartbeat", last_heartbeat)
        assert meter.count(1) == shown


def test_an_adapter_whose_total_falls_is_held(tmp_path, caplog):
    with Meter(tmp_path).running() as meter:
        meter.count(100)
        assert meter.count(-30) == (None, "invalid")
        assert meter.count(50) == (None, "invalid")
        state(tmp_path, "accept", "bus/dev")
        assert meter.state("kwh") == (150, "good")
    assert "it would have fallen from 100 to 70" in caplog.text


@pytest.mark.parametrize("running", [True, False])
def test_a_total_is_set_in_the_unit_of_its_point(tmp_path, running):
    count_to_100(tmp_path)
    if not running:
        state(tmp_path, "set", "wh", "25000")
    with Meter(tmp_path).running() as meter:
        meter.count(0)
        if running:
            state(tmp_path, "set", "wh", "25000")
        assert meter.count(1) == (26, "good")
        assert "is no total" in state(tmp_path, "set", "power", "1", exit_code=1)
        assert "finite" in state(tmp_path, "set", "kwh", "nan", exit_code=1)
    with Meter(tmp_path).running() as meter:
        assert meter.count(1) == (27, "good")


@pytest.mark.parametrize("running", [True, False])
def test_a_backup_restores_totals_and_events_to_an_empty_directory(tmp_path, running):
    backup, event = tmp_path / "backup", ("bus/dev", '{"time":"2026-01-01T00:00:00.000Z"}')
    with Meter(tmp_path).running() as meter:
        meter.count(100)
        state(tmp_path, "set", "kwh", "500")
        meter.portal.call(meter.core.disk.write, lambda file: file.store("bus", {"x": 1}, event))
        state(tmp_path, "backup", backup)
    (tmp_path / "state").rename(tmp_path / "gone")

    if not running:
        state(tmp_path, "restore", backup)
    with Meter(tmp_path).running() as meter:
        if running:
            state(tmp_path, "restore", backup)
        assert meter.count(1) == (501, "good")
        assert "delivered again: 0" in state(tmp_path, "restore", backup)
        assert meter.count(0) == (501, "good")
        assert meter.core.events.waiting == 1
        assert meter.portal.call(meter.core.events.notes, "bus")["x"] == 1


def test_a_restore_ends_a_loss_and_lowers_no_total(tmp_path):
    with Meter(tmp_path).running() as meter:
        meter.count(40)
    state(tmp_path, "backup", tmp_path / "backup")
    with Meter(tmp_path).running() as meter:
        meter.count(60)
    (tmp_path / "state" / DATABASE).write_bytes(b"")
    state(tmp_path, "backup", tmp_path / "doubtful")

    assert "(invalid: " in state(tmp_path, "restore", tmp_path / "doubtful")
    state(tmp_path, "restore", tmp_path / "backup")

    state(tmp_path, "show")
    with Meter(tmp_path).running() as meter:
        assert [meter.count(0), meter.count(1)] == [(100, "good"), (101, "good")]


def test_a_bad_backup_is_refused_and_no_other_file_is_overwritten(tmp_path):
    count_to_100(tmp_path)
    backup = tmp_path / "backup"
    for precious in (tmp_path / "site.yaml", tmp_path / "state" / DATABASE):
        assert "is no backup" in state(tmp_path, "backup", precious, exit_code=1)
    assert "there is no backup" in state(tmp_path, "restore", backup, exit_code=1)
    state(tmp_path, "backup", backup)
    state(tmp_path, "backup", backup)
    backup.write_bytes(backup.read_bytes().replace(b"energy.dev100", b"energy.dev900"))
    assert "is damaged" in state(tmp_path, "restore", backup, exit_code=1)


@pytest.mark.parametrize(
    ("path", "old", "new"),
    [("bus/hall", "bus/dev", "bus/hall"), ("line/dev", "bus", "line"), ("a/b", "bus/dev", "a/b")],
)
def test_a_renamed_meter_is_invalid_until_it_has_its_history(tmp_path, caplog, path, old, new):
    count_to_100(tmp_path)
    with Meter(tmp_path, path).running() as meter:
        event = ("bus/dev", '{"time":"2026-01-01T00:00:00.000Z"}')
        meter.portal.call(meter.core.disk.write, lambda file: file.store("bus", {}, event))
        assert "the site still has" in state(tmp_path, "rename", old, new, exit_code=1)
        meter.reload()
        assert meter.count(3) == (None, "invalid")
        assert "may be bus/dev under a new name" in caplog.text

        state(tmp_path, "rename", old, new)

        assert [meter.count(0), meter.count(1)] == [(103, "good"), (104, "good")]
        assert [each.device for each in meter.core.disk.file.outbox(0, 9)] == [path]
        assert "nothing is stored" in state(tmp_path, "rename", old, new, exit_code=1)
    assert "not in the site" not in state(tmp_path, "show")


def test_a_new_meter_starts_at_a_good_zero_unless_one_has_just_left(tmp_path):
    other = "new: {address: 2, points: {kwh: {source: sum}}}"
    count_to_100(tmp_path)
    with Meter(tmp_path, others=other).running() as meter:
        assert meter.count(1, "bus/new") == (1, "good")
        text = meter.site.read_text()
        meter.reload(text.replace("new: {address: 2", "next: {address: 3"))
        assert meter.count(2, "bus/next") == (None, "invalid")
        state(tmp_path, "accept")
        assert meter.count(0, "bus/next") == (2, "good")
        refusal = state(tmp_path, "rename", "bus/new", "bus/next", exit_code=1)
        assert "has good totals of its own" in refusal
        meter.reload(text)
        assert meter.count(0, "bus/new") == (1, "good")


def test_on_a_full_disk_totals_are_invalid_and_their_block_stays_readable(tmp_path):
    with Meter(tmp_path).running() as meter:
        meter.count(5)
        set_disk_full(meter, True)
        meter.feed(messages.Store(0, {"energy.dev": 6}, None, False))
        until(lambda: meter.core.disk.fault)
        meter.report({"n": 8})
        assert meter.state("kwh") == (None, "invalid")
        assert meter.modbus.read(1, 0, "fI") == (8, 0x7FC00000)
        assert "cannot write" in state(tmp_path, "accept", exit_code=1)
        state(tmp_path, "backup", tmp_path / "backup")
        set_disk_full(meter, False)
        until(lambda: not meter.core.disk.fault)
        assert meter.count(1) == (6, "good")
