"""The one write path."""

import logging
import math

import pytest

from bridge.core.writes.write_result import Cause
from bridge.core.writes.writer import MAX_PULSES
from bridge.model import Outcome, clock, messages
from tests.support.core_fixture import Rig
from tests.support.waiting import until

POINTS = """
level: {source: dac.1, writable: true, scale: 0.1, offset: -5, min: 0, max: 100}
coarse: {source: dac.2, writable: true, scale: 10, max: 96}
stepped: {source: set, writable: true, min: 0.1, step: 0.2}
dose: {source: set.2, writable: true, write_mode: each}
locked: {source: dac.3}
r1: {source: relay.1, writable: true}
r2: {source: relay.2, writable: true}
pump: {source: relay.3, writable: true, feedback: running, feedback_timeout: 100s}
hasty: {source: relay.4, writable: true, feedback: running, feedback_timeout: 50ms}
running: {source: b}
"""


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, POINTS) as running:
        yield running


def outcomes(rig):
    return [(record.point.plan.key, record.outcome) for record in rig.core.writer.recent]


def test_the_device_gets_the_raw_value_and_the_point_shows_what_it_got(rig):
    assert rig.write(level=12.34).outcome is Outcome.CONFIRMED
    assert rig.writes[0].values == {"dac.1": 173}
    assert rig.state("level") == (12.3, "assumed")


def test_rounding_never_carries_an_output_past_its_limit(rig):
    rig.write(coarse=96)
    assert rig.writes[0].values == {"dac.2": 9}


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("level", 100.01, "above the maximum, 100"),
        ("level", -0.1, "below the minimum, 0"),
        ("level", math.nan, "finite"),
        ("stepped", 10**400, "finite"),
        ("level", True, "expected a number"),
        ("level", "5", "expected a number"),
        ("stepped", 0.4, "not on a step of 0.2"),
        ("r1", 2, "true or false"),
        ("locked", 1, "not writable"),
    ],
)
def test_a_request_is_checked_whole_before_any_of_it_is_sent(rig, key, value, reason):
    result = rig.write(r2=True, **{key: value})
    assert (result.outcome, rig.writes) == (Outcome.REJECTED, [])
    assert reason in result.reason
    assert rig.write(stepped=0.7).succeeded


@pytest.mark.parametrize("where", ["bus", "top"])
def test_read_only_refuses_what_is_writable(tmp_path, where):
    with Rig(tmp_path, POINTS, **{where: "read_only: true"}) as rig:
        assert rig.write(level=1).cause is Cause.NOT_WRITABLE
        assert not rig.writes


def test_points_of_one_group_travel_together(rig):
    rig.write(r1=True, level=1, r2=0)
    assert [write.values for write in rig.writes] == [
        {"relay.1": True, "relay.2": False},
        {"dac.1": 60},
    ]


def test_a_request_stops_at_the_first_point_that_does_not_succeed(rig):
    rig.outcome = Outcome.REFUSED
    assert rig.write(level=1, coarse=10).outcome is Outcome.REFUSED
    assert len(rig.writes) == 1
    assert outcomes(rig) == [("level", "refused"), ("coarse", "rejected")]


def test_a_refusal_keeps_the_assumed_value_and_a_failure_forgets_it(rig):
    rig.write(level=1)
    rig.outcome = Outcome.REFUSED
    rig.write(level=2)
    assert rig.state("level") == (1, "assumed")
    rig.outcome = Outcome.FAILED
    rig.write(level=3)
    assert rig.state("level") == (None, "unknown")


def test_a_device_that_restarts_has_forgotten_its_commands(rig):
    rig.write(level=1)
    rig.feed(messages.Restarted("dev"))
    assert rig.state("level") == (None, "unknown")


def test_a_write_that_the_adapter_never_answers_fails(tmp_path):
    with Rig(tmp_path, POINTS, bus="write_timeout: 50ms") as rig:
        rig.outcome = None
        began = clock.now()
        assert rig.write(level=1)[:2] == (Outcome.FAILED, "the adapter did not answer")
        assert began < rig.writes[0].deadline < clock.now()


def test_waiting_pulses_are_bounded_and_fail_when_the_adapter_dies(rig):
    rig.outcome = None
    waiting = [rig.begin_write(dose=1) for _ in range(MAX_PULSES)]
    until(lambda: len(rig.writes) == MAX_PULSES)
    assert rig.write(dose=1).cause is Cause.BUSY

    rig.portal.call(rig.supervisor.ended, "was ended by SIGKILL")

    assert {each.result(30).cause for each in waiting} == {Cause.PORT_DOWN}
    assert rig.write(dose=1).cause is Cause.PORT_DOWN
    assert len(rig.writes) == MAX_PULSES


def test_feedback_confirms_only_by_a_reading_taken_after_the_write(rig):
    rig.outcome = Outcome.SENT
    rig.report({"b": False})
    assert rig.write(pump=True).outcome is Outcome.SENT
    assert rig.state("pump") == (True, "assumed")
    rig.report({"b": True}, age=50)
    assert outcomes(rig) == [("pump", "sent")]
    rig.report({"b": True})
    assert outcomes(rig) == [("pump", "sent"), ("pump", "confirmed")]


def test_feedback_that_does_not_follow_fails_the_write(rig):
    rig.outcome = Outcome.SENT
    rig.report({"b": False})
    rig.write(hasty=True)
    until(lambda: outcomes(rig) == [("hasty", "sent"), ("hasty", "failed")])
    assert rig.core.writer.recent[-1].reason == "running is false"


def test_a_later_write_ends_the_wait_for_an_earlier_one(rig):
    rig.outcome = Outcome.SENT
    rig.write(pump=True)
    rig.write(pump=False)
    rig.report({"b": False})
    told = [(record.value, record.outcome) for record in rig.core.writer.recent]
    assert sorted(told) == [(False, "confirmed"), (False, "sent"), (True, "failed"), (True, "sent")]


def test_every_write_has_an_audit_line(rig, caplog):
    caplog.set_level(logging.INFO, "audit")
    rig.write(level=1.5)
    rig.write(locked=1)
    assert caplog.messages == [
        "sending bus/dev/level = 1.5 for test",
        "bus/dev/level = 1.5 by test: confirmed",
        "bus/dev/locked = 1 by test: rejected: the point is not writable",
    ]
