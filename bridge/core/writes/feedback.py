"""Outputs whose effect another point shows: what they show meanwhile, and the second result.

After a write, such a point shows the command as `assumed`, or `unknown` if the write may or may
not have taken effect. That ends with the first later sample, or after `feedback_timeout`.

A write that succeeded then gets a second result:

- `confirmed`, when a sample taken after it shows its value;
- `failed`, when `feedback_timeout` passes, another value is written, or the bus is stopped.

Equal writes wait side by side, so a master that repeats its command fails none of them.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bridge.config.planning import builtin_sources
from bridge.core.points.live import Point, StandIn
from bridge.core.points.scaling import from_raw
from bridge.core.points.table import Table
from bridge.core.writes.outputs import DeviceOutput, shows
from bridge.core.writes.write_result import Result
from bridge.model import Outcome, Value
from bridge.model.quality import Quality

MAX_AWAITING = 1000
"""This many equal writes may wait for one feedback. The oldest then keeps its first result."""


class _Awaiting(NamedTuple):
    """A write that waits for its second result."""

    sent: float
    result: Result
    tell: Callable[[Result], None]


@dataclass(slots=True)
class _Watch:
    """The last value that was written to one point's output."""

    value: Value | None
    stand_in_since: float
    writes: deque[_Awaiting]


class Feedback:
    """Watches the points with feedback that have been written lately."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._watches: dict[Point, _Watch] = {}

    def written(self, output: DeviceOutput, repeated: bool) -> None:
        """Note a write that may have taken effect. `repeated` says that the last had its value."""
        for point in output.points:
            if point.plan.feedback is None:
                continue
            value = _commanded(point, output)
            watch = self._watches.get(point)
            # A cyclic master must not hide a pump that has tripped behind its own command.
            if watch and repeated:
                continue
            if watch:
                self._close(point, "a later write came before the feedback showed it")
            self._watch(point, output, value)
            if not (repeated and shows(point, value)):
                self._table.stand_in(point, StandIn(value, output.written, output.commanded_utc))

    def expect(
        self, point: Point, sent: float, result: Result, tell: Callable[[Result], None]
    ) -> None:
        """Call `tell` once, with the second result of a write that `written` has been told of."""
        writes = self._watches[point].writes
        writes.append(_Awaiting(sent, result, tell))
        if len(writes) > MAX_AWAITING:
            oldest = writes.popleft()
            oldest.tell(oldest.result)

    def next_timeout(self) -> float:
        return min((_timeout(*each) for each in self._watches.items()), default=math.inf)

    def time_out(self) -> None:
        """End the stand-ins and the writes that have waited for `feedback_timeout`."""
        now = self._table.now()
        if self.next_timeout() > now:
            return
        self._table.expire()
        for point, watch in list(self._watches.items()):
            limit = now - point.plan.feedback_timeout
            if watch.stand_in_since <= limit:
                self._table.stand_in(point, None)
            while watch.writes and watch.writes[0].sent <= limit:
                watch.writes.popleft().tell(_verdict(point, watch.value))
            self._drop_if_settled(point, watch)
        self._table.commit()

    def forget(self, output: DeviceOutput) -> None:
        """Stop showing the command in place of a sample, because the device has restarted."""
        for point in output.points:
            if point.stand_in:
                self._table.stand_in(point, point.stand_in._replace(value=None))

    def abandon(self, bus: str) -> None:
        """Fail the writes that wait for a feedback on a bus that has been stopped."""
        for point in list(self._watches):
            if point.device.bus.plan.key == bus:
                self._close(point, "the bus was stopped before the feedback showed it")

    def point_gone(self, point: Point) -> None:
        if point in self._watches:
            self._close(point, "a reload changed the point before the feedback showed it")

    def point_added(self, point: Point, output: DeviceOutput) -> None:
        """Let a new point show a recent command, as it would have if it had been there."""
        if point.plan.feedback and self._table.now() < output.written + point.plan.feedback_timeout:
            value = _commanded(point, output)
            self._watch(point, output, value)
            self._table.stand_in(point, StandIn(value, output.written, output.commanded_utc))

    def _watch(self, point: Point, output: DeviceOutput, value: Value | None) -> None:
        self._watches[point] = _Watch(value, output.written, deque())
        point.on_sample = self._sampled

    def _sampled(self, point: Point) -> None:
        """The table calls this before it gives the point the value of its feedback."""
        watch = self._watches[point]
        sampled = _sample_time(point)
        if sampled >= watch.stand_in_since:
            point.stand_in = None
        if shows(point, watch.value):
            while watch.writes and watch.writes[0].sent <= sampled:
                watch.writes.popleft().tell(Result(Outcome.CONFIRMED))
        self._drop_if_settled(point, watch)

    def _drop_if_settled(self, point: Point, watch: _Watch) -> None:
        if not watch.writes and point.stand_in is None:
            self._watches.pop(point, None)
            point.on_sample = None

    def _close(self, point: Point, reason: str) -> None:
        point.on_sample = None
        for write in self._watches.pop(point).writes:
            write.tell(Result(Outcome.FAILED, reason))


def _commanded(point: Point, output: DeviceOutput) -> Value | None:
    return None if output.commanded is None else from_raw(point.plan, output.commanded)


def _timeout(point: Point, watch: _Watch) -> float:
    since = watch.stand_in_since
    if point.stand_in is None and watch.writes:
        since = watch.writes[0].sent
    return since + point.plan.feedback_timeout


def _sensors(point: Point) -> list[Point]:
    """Return the points that are read from the device, and that give the feedback its value."""
    return [
        each
        for each in point.origins()
        if each.plan.offered.readable and each.plan.source not in builtin_sources.LINK
    ]


def _sample_time(point: Point) -> float:
    """Return the time since which every polled input of the feedback has been read.

    If no input is polled, it is the time of the newest report.
    """
    sensors = _sensors(point)
    polled = [each for each in sensors if not each.plan.on_change]
    if polled:
        return min(map(_last_read, polled))
    return max(map(_last_read, sensors), default=-math.inf)


def _last_read(sensor: Point) -> float:
    if sensor.sampled is None or sensor.basis is Quality.ASSUMED:
        return -math.inf
    return sensor.sampled


def _verdict(point: Point, value: Value | None) -> Result:
    """Return the result of a write for which no later sample has shown the value."""
    feedback = point.inputs[0]
    if not shows(point, value):
        shown = feedback.quality if feedback.value is None else feedback.value
        return Result(Outcome.FAILED, f"{feedback.plan.key} is {str(shown).lower()}")
    # A source that reports only changes is silent if it was right already.
    sensors = _sensors(point)
    if sensors and all(each.plan.on_change for each in sensors):
        return Result(Outcome.CONFIRMED)
    return Result(Outcome.FAILED, f"{feedback.plan.key} has not been read since")
