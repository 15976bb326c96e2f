"""Values and qualities."""

import math
import time

import pytest

from bridge.model import clock, messages
from tests.support.core_fixture import Rig
from tests.support.waiting import until


def answered():
    return messages.Answered("dev", clock.now())


@pytest.mark.parametrize(
    ("keys", "raw", "value"),
    [
        ("scale: 0.1", 3, 0.3),
        ("scale: 0.0098, offset: 2", 2000, 21.6),
        ("offset: -100.2", 100.3, 0.1),
        ("range: {raw: [4, 20], value: [0, 5]}", 12, 2.5),
        ("range: {raw: [51, 255], value: [0, 100]}", 51, 0),
        ("scale: 0.333, precision: 1", 10, 3.3),
        ("precision: 0", 2.7, 3),
        ("unit: Wh", 2**60 + 1, 2**60 + 1),
        ("valid: [0, 10]", 10, 10),
    ],
)
def test_a_reading_is_scaled_without_binary_noise(tmp_path, keys, raw, value):
    with Rig(tmp_path, f"p: {{source: n, {keys}}}") as rig:
        assert rig.state("p") == (None, "unknown")
        rig.report({"n": raw})
        assert rig.state("p") == (value, "good")


@pytest.mark.parametrize("raw", [None, math.nan, math.inf, "text", 10.1, -1, 1e308])
def test_an_impossible_reading_is_invalid_and_the_old_value_goes(tmp_path, raw):
    with Rig(tmp_path, "p: {source: n, scale: 10, valid: [0, 100]}") as rig:
        rig.report({"n": 5})
        rig.report({"n": raw})
        assert rig.state("p") == (None, "invalid")


def test_a_value_goes_stale_by_itself_and_recovers(tmp_path):
    with Rig(tmp_path, "p: {source: n, stale_after: 100s}\nf: {formula: p * 2}") as rig:
        rig.report({"n": 1}, age=99.8)
        until(lambda: rig.state("p") == rig.state("f") == (None, "stale"))
        rig.report({"n": 1})
        assert rig.state("f") == (2, "good")


def test_age_runs_from_the_sample_not_from_its_arrival(tmp_path):
    with Rig(tmp_path, "p: {source: n, stale_after: 100s}") as rig:
        rig.report({"n": 1}, age=101)
        assert rig.state("p") == (None, "stale")
        assert time.time() - rig.point("p").utc >= 100.99


def test_a_read_never_finds_an_overdue_value_good_though_the_timer_is_late(tmp_path):
    with Rig(tmp_path, "p: {source: n, stale_after: 100s, register: 0}") as rig:
        rig.core.table._on_timer = lambda: None
        rig.report({"n": 1}, age=99.9)
        until(lambda: clock.now() > rig.point("p").expires)
        assert rig.modbus.read(1, 0x4000) == 3


def test_everything_but_link_health_goes_offline_with_the_device(tmp_path):
    points = """
    p: {source: n}
    never_read: {source: n.2}
    out: {source: dac, writable: true}
    f: {formula: p + 1}
    online: {source: link.online}
    alarm: {formula: not online}
    errors: {source: link.errors}
    """
    with Rig(tmp_path, points) as rig:
        rig.report({"n": 1})
        rig.write(out=7)
        rig.feed(messages.LinkFault("dev", "timeout"), messages.Offline("dev"))
        for key in ("p", "never_read", "out", "f"):
            assert rig.state(key) == (None, "offline")
        assert [rig.state(key) for key in ("online", "alarm", "errors")] == [
            (False, "good"),
            (True, "good"),
            (1, "good"),
        ]
        rig.feed(answered())
        assert rig.state("out") == (7, "assumed")
        assert rig.state("never_read") == (None, "unknown")


def test_link_age_grows_until_the_device_answers(tmp_path):
    with Rig(tmp_path, "age: {source: link.age}") as rig:
        rig.feed(messages.Answered("dev", clock.now() - 500))
        first, _ = rig.state("age")
        assert first >= 500
        until(lambda: rig.state("age")[0] > first)
        rig.feed(answered())
        assert rig.state("age")[0] < 100


def test_a_source_that_reports_only_changes_may_have_missed_one_in_an_outage(tmp_path):
    with Rig(tmp_path, "button: {source: edge}") as rig:
        rig.report({"edge": True}, age=10**6)
        assert rig.state("button") == (True, "good")
        rig.feed(messages.Offline("dev"), answered())
        assert rig.state("button") == (None, "stale")


def test_a_formula_takes_its_worst_input_and_its_oldest_time(tmp_path):
    points = """
    a: {source: n.a, stale_after: 100s}
    b: {source: n.b, valid: [0, 10]}
    out: {source: dac, writable: true}
    last: {formula: total / b}
    total: {formula: a + b + out}
    """
    with Rig(tmp_path, points) as rig:
        rig.report({"n.a": 1}, age=200)
        rig.report({"n.b": 11})
        assert rig.state("last") == (None, "unknown")
        rig.write(out=3)
        assert rig.state("last") == (None, "stale")
        rig.report({"n.a": 1}, age=50)
        assert rig.state("last") == (None, "invalid")
        rig.report({"n.b": 4})
        assert rig.state("last") == (2, "assumed")
        assert rig.point("last").utc == rig.point("a").utc
        rig.report({"n.b": 0})
        assert (rig.state("total"), rig.state("last")) == ((4, "assumed"), (None, "invalid"))


def test_a_long_chain_of_formulas_needs_no_recursion(tmp_path):
    chain = "\n".join(f"p{i + 1}: {{formula: p{i} + 1}}" for i in range(1500))
    with Rig(tmp_path, f"p0: {{source: n}}\n{chain}") as rig:
        rig.report({"n": 0})
        assert rig.state("p1500") == (1500, "good")


def test_agree_holds_back_a_lone_reading_without_freshening_the_old_one(tmp_path):
    with Rig(tmp_path, "p: {source: n, agree: 2}") as rig:
        rig.report({"n": 20})
        assert rig.state("p") == (None, "unknown")
        rig.report({"n": 20})
        sampled = rig.point("p").sampled
        rig.report({"n": 84})
        assert (rig.state("p"), rig.point("p").sampled) == ((20, "good"), sampled)
        rig.report({"n": 20})
        assert rig.point("p").sampled > sampled
        rig.report({"n": 84})
        assert rig.state("p") == (20, "good")
        rig.report({"n": 84})
        assert rig.state("p") == (84, "good")


def test_a_report_on_an_undeclared_device_costs_nothing_else(tmp_path, caplog):
    with Rig(tmp_path, "p: {source: n}") as rig:
        now = clock.now()
        rig.feed(messages.Readings("ghost", {"n": 9}, now), messages.Readings("dev", {"n": 1}, now))
        assert rig.state("p") == (1, "good")
    assert "'ghost', which is not declared" in caplog.text


def test_of_a_backlog_the_newest_readings_count_and_agree_still_sees_each(tmp_path):
    other = "two: {points: {p: {source: n, agree: 3}}}"
    with Rig(tmp_path, "a: {source: n.a}\nb: {source: n.b}", others=other) as rig:
        now = clock.now()
        backlog = [messages.Readings("dev", {"n.a": n, "n.b": n}, now) for n in range(1000)]
        backlog += [messages.Readings("dev", {"n.a": -1}, now)]
        rig.feed(*backlog, *[messages.Readings("two", {"n": 5}, now)] * 3)
        assert (rig.state("a")[0], rig.state("b")[0]) == (-1, 999)
        assert rig.core.table.find("bus/two/p").value == 5
