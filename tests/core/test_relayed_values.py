"""What an adapter may say when its device is another gateway."""

import pytest

from bridge.model import Cause, Outcome, Quality, clock, messages
from tests.support.core_fixture import Rig, Scripted
from tests.support.modbus import code_of
from tests.support.waiting import until

POINTS = """
level: {source: edge, bit: 0}
low: {formula: not level}
up: {source: link.online}
dac: {source: dac, register: 0, type: uint16, writable: true}
"""


@pytest.mark.parametrize("quality", Quality)
def test_a_reported_quality_is_shown(tmp_path, quality):
    usable = quality in (Quality.GOOD, Quality.ASSUMED)
    with Rig(tmp_path, POINTS) as rig:
        rig.feed(messages.Readings("dev", {"edge": usable or None}, clock.now(), quality))
        assert rig.state("level") == (usable or None, str(quality))


def test_values_are_stale_for_as_long_as_nobody_vouches_for_them(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        rig.report({"edge": True})
        rig.feed(messages.Vouched("dev", clock.now() + 1000))
        assert rig.state("level") == (True, "good")
        rig.feed(messages.Vouched("dev", clock.now() + 0.05))
        until(lambda: rig.state("level") == (None, "stale"))
        assert (rig.state("low"), rig.state("up")) == ((None, "stale"), (True, "good"))
        rig.feed(messages.Vouched("dev", clock.now() + 1000))
        assert (rig.state("level"), rig.state("low")) == ((True, "good"), (False, "good"))


def test_the_cause_of_a_far_rejection_chooses_the_modbus_exception(tmp_path):
    with Rig(tmp_path, POINTS) as rig:
        rig.supervisor.send = lambda write: rig.supervisor.receive(
            [messages.Finished(write.id, Outcome.REJECTED, "too high", cause=Cause.BAD_VALUE)]
        )
        assert code_of(rig.modbus.write, 1, 0, "H", 5) == 3


def test_a_write_that_a_broker_may_hold_fails_only_at_its_deadline(tmp_path, monkeypatch):
    monkeypatch.setattr(Scripted, "through_broker", True)
    with Rig(tmp_path, POINTS, bus="write_timeout: 1s") as rig:
        rig.outcome = None
        result = rig.begin_write(dac=5)
        (write,) = until(lambda: rig.writes)
        rig.portal.call(rig.supervisor.ended, "was killed")
        assert result.result(30).outcome is Outcome.FAILED
        assert clock.now() >= write.deadline - 0.002
