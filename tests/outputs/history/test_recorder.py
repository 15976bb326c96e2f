"""Which samples a running core records, and with which times."""

import time
from contextlib import contextmanager

import pytest

from bridge.core.history.database import history_file
from bridge.core.history.query import Query, rows
from bridge.core.history.reader import reading
from bridge.core.output_host import OutputHost
from bridge.model import clock, messages
from bridge.outputs.history import recorder
from bridge.outputs.history.output import HistoryOutput
from tests.support.core_fixture import Rig
from tests.support.waiting import until

POINTS = """
level: {source: n, scale: 0.5, deadband: 1, valid: [0, 100], register: 0}
double: {formula: level * 2}
secret: {source: n.secret, history: false}
note: {source: t}
"""


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, POINTS, top="history: {keep: 1d}") as running:
        yield running


@contextmanager
def recording(rig):
    async def make():
        return HistoryOutput(OutputHost(rig.core, "history"), rig.core.plan.outputs["history"])

    with rig.portal.wrap_async_context_manager(rig.portal.call(make).serving()):
        yield


def recorded(rig, point):
    """The seconds since 1970, the value and the quality of each sample."""
    with reading(history_file(rig.core.directory), f"bus/dev/{point}") as reader:
        return [(when / 1000, *cells) for when, _, cells in rows(reader, Query())]


def states(rig, point):
    return [sample[1:] for sample in recorded(rig, point)]


def test_it_records_changes_beyond_the_deadband_and_each_change_of_quality(rig):
    with recording(rig):
        for raw in (20, 21, 22, 23, 500, 23):
            rig.report({"n": raw, "n.secret": raw, "t": "=1+1"})
        rig.feed(messages.PortState(False))
    assert states(rig, "level") == [
        (10, "good"),
        (11.5, "good"),
        (None, "invalid"),
        (11.5, "good"),
        (None, "offline"),
        (None, "unknown"),
    ]
    assert states(rig, "note")[0] == ("=1+1", "good")
    assert recorded(rig, "secret") == []


def test_a_steady_point_is_recorded_again_but_only_with_a_new_reading(rig, monkeypatch):
    monkeypatch.setattr(recorder, "REPEAT_S", 0.1)
    with recording(rig):
        rig.report({"n": 20})
        until(lambda: recorded(rig, "level"))
        time.sleep(1.5)
        assert states(rig, "level") == [(10, "good")]
        rig.report({"n": 20})
        until(lambda: states(rig, "level") == [(10, "good")] * 2)


def test_earlier_samples_keep_their_times_and_never_touch_the_live_value(rig):
    with recording(rig):
        rig.report({"n": 20})
        now, utc = clock.now(), time.time()
        rig.feed(messages.Earlier("dev", [(now - 600, 5, {"n": 8}), (now - 595, 5, {"n": 900})]))
        assert rig.modbus.read(1, 0, "f") == 10
    samples = recorded(rig, "level")
    assert [round(when - utc) for when, *_ in samples[:3]] == [-600, -595, -590]
    assert states(rig, "level")[:4] == [
        (4, "good"),
        (None, "invalid"),
        (None, "unknown"),
        (10, "good"),
    ]
    assert states(rig, "double")[0] == (8, "good")


@pytest.mark.parametrize("step", [-86_400, 86_400 * 400])
def test_a_step_of_the_host_clock_neither_reorders_nor_deletes(rig, monkeypatch, step):
    real = time.time
    with recording(rig):
        rig.report({"n": 20})
        monkeypatch.setattr(time, "time", lambda: real() + step)
        rig.report({"n": 40})
    samples = recorded(rig, "level")
    assert [sample[1:] for sample in samples[:2]] == [(10, "good"), (None, "unknown")]
    assert samples[-2][1:] == (20, "good")
    assert samples[-2][0] - samples[0][0] == pytest.approx(step, abs=60)


@pytest.mark.parametrize("place", [0, 1024])
def test_a_damaged_file_is_set_aside_and_recording_goes_on(rig, place):
    with recording(rig):
        rig.report({"n": 20})
    path = history_file(rig.core.directory)
    damaged = bytearray(path.read_bytes())
    damaged[place : place + 5000] = b"\xa5" * 5000
    path.write_bytes(damaged)

    with recording(rig):
        (aside,) = until(lambda: list(path.parent.glob("damaged-*.sqlite")))
        rig.report({"n": 60})
        assert rig.modbus.read(1, 0, "f") == 30

    assert (30, "good") in states(rig, "level")
    assert b"\xa5" * 1000 in aside.read_bytes()
    assert rig.core.disk.fault is None
