"""A reload that changes only points leaves the bus running, and tells no lie about them."""

import pytest

from bridge.config.load import load_site
from bridge.core.writes.writer import Request
from bridge.model import Outcome, Quality, clock, messages
from tests.support.core_fixture import Rig
from tests.support.modbus import code_of
from tests.support.waiting import until


def reloading(rig, *changes):
    text = rig.site.read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    rig.site.write_text(text)
    return rig.portal.start_task_soon(rig.core.replan, load_site(rig.site))


def reload(rig, *changes):
    assert reloading(rig, *changes).result(10) == []
    assert rig.core.supervisors["bus"] is rig.supervisor


async def submit(rig, key, value):
    point = rig.core.table.find(f"bus/dev/{key}")
    return await rig.core.writer.submit(Request([(point, value)], "test", clock.now()))


def shown(rig, key):
    point = rig.core.table.find(f"bus/dev/{key}")
    return point.value, point.quality


def test_a_changed_point_shows_the_last_reading_with_its_true_age(tmp_path):
    with Rig(tmp_path, "p: {source: n, scale: 2, stale_after: 100s, register: 0}") as rig:
        rig.report({"n": 5}, age=30)
        assert rig.modbus.read(1, 0, "f") == 10

        reload(rig, "scale: 2", "scale: 3")
        assert rig.modbus.read(1, 0, "f") == 15
        assert clock.now() - rig.core.table.find("bus/dev/p").sampled >= 30

        reload(rig, "100s", "20s")
        assert shown(rig, "p") == (None, Quality.STALE)


def test_a_reading_is_judged_by_the_new_limits(tmp_path):
    with Rig(tmp_path, "p: {source: edge, bit: 0}\nq: {source: n, valid: [0, 4]}") as rig:
        rig.report({"edge": True, "n": 5})
        assert shown(rig, "q") == (None, Quality.INVALID)

        reload(rig, "[0, 4]", "[0, 9]", "p: {", "renamed: {")

        assert shown(rig, "q") == (5, Quality.GOOD)
        assert shown(rig, "renamed") == (True, Quality.GOOD)


def test_what_may_have_changed_unheard_stays_stale(tmp_path):
    with Rig(tmp_path, "p: {source: edge, bit: 0}") as rig:
        rig.report({"edge": True})
        rig.feed(messages.Offline("dev"), messages.Answered("dev", clock.now()))
        reload(rig, "bit: 0", "bit: 1")
        assert shown(rig, "p") == (None, Quality.STALE)


def test_a_single_reading_does_not_pass_for_one_that_was_agreed(tmp_path):
    with Rig(tmp_path, "p: {source: n}") as rig:
        rig.report({"n": 5})
        reload(rig, "source: n", "source: n, agree: 2")
        assert shown(rig, "p") == (None, Quality.UNKNOWN)
        rig.feed(*[messages.Readings("dev", {"n": 5}, clock.now())] * 2)
        assert shown(rig, "p") == (5, Quality.GOOD)


def test_registers_move_and_a_formula_follows_its_changed_input(tmp_path):
    points = "p: {source: n, register: 8}\nq: {formula: p + 1, register: 0}"
    with Rig(tmp_path, points) as rig:
        rig.report({"n": 5})
        assert rig.modbus.read(1, 8, "f") == 5

        reload(rig, "register: 8", "register: 2, scale: 2")
        assert rig.modbus.read(1, 0, "2f") == (11, 10)
        assert code_of(rig.modbus.read, 1, 8, "f") == 2

        reload(rig, "unit_id: 1", "unit_id: 2")
        assert rig.modbus.read(2, 0, "2f") == (11, 10)
        assert code_of(rig.modbus.read, 1, 0, "f") == 0x0A


def test_a_write_under_way_gets_its_outcome_before_its_point_changes(tmp_path):
    points = """
        p: {source: dac, writable: true, register: 0, max: 100}
        other: {source: set, writable: true, register: 2}
    """
    with Rig(tmp_path, points) as rig:
        rig.outcome = None
        under_way = rig.portal.start_task_soon(submit, rig, "p", 80)
        (write,) = until(lambda: rig.writes)
        rig.outcome = Outcome.CONFIRMED

        waiting = reloading(rig, "max: 100", "max: 50, scale: 0.5")
        until(lambda: rig.core._changing.locked())
        assert code_of(rig.modbus.write, 1, 0, "f", 90) == 6
        rig.modbus.write(1, 2, "f", 1)
        assert not waiting.done()
        rig.feed(messages.Finished(write.id, Outcome.CONFIRMED, None))
        waiting.result(10)

        assert under_way.result().outcome is Outcome.CONFIRMED
        assert shown(rig, "p") == (40, Quality.ASSUMED)
        assert code_of(rig.modbus.write, 1, 0, "f", 60) == 3
        assert [each.values for each in rig.writes] == [{"dac": 80}, {"set": 1}]


@pytest.mark.parametrize(
    "points",
    [
        "p: {source: set, writable: true, register: 0, feedback: f}\nf: {source: n}",
        "p: {source: both, writable: true, register: 0}",
    ],
    ids=["feedback", "read back"],
)
def test_no_sample_from_before_a_write_speaks_for_it_in_a_changed_point(tmp_path, points):
    with Rig(tmp_path, points) as rig:
        rig.report({"n": 1, "both": 1})
        rig.modbus.write(1, 0, "f", 7)

        reload(rig, "register: 0", "register: 4")
        rig.report({"n": 1, "both": 1}, age=5)
        assert shown(rig, "p") == (7, Quality.ASSUMED)

        rig.report({"n": 6, "both": 6})
        assert shown(rig, "p") == (6, Quality.GOOD)


def test_the_watchdog_counts_on_and_writes_the_new_safe_value(tmp_path):
    point = "p: {source: dac, writable: true, register: 0, safe_value: 1, safe_after: 500s}"
    with Rig(tmp_path, point) as rig:
        rig.modbus.write(1, 0, "f", 7)
        (before,) = rig.core.writer.automatic._duties.values()

        reload(rig, "safe_value: 1", "safe_value: 2")
        (after,) = rig.core.writer.automatic._duties.values()
        assert after.trips_at() == before.trips_at()

        reload(rig, "500s", "1ms")
        until(lambda: rig.writes[1:])
        assert rig.writes[1].values == {"dac": 2}


def test_a_new_source_restarts_the_bus(tmp_path):
    with Rig(tmp_path, "p: {source: n}") as rig:
        assert reloading(rig, "source: n", "source: n.2").result(10) == ["bus"]
