"""The second result of a write to an output whose effect another point shows."""

import asyncio
from collections.abc import Callable

from bridge.core.live import Point
from bridge.core.results import Result
from bridge.core.table import Table
from bridge.model import Outcome, Value


class Feedback:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._open: dict[Point, Callable[[Result], None]] = {}

    def expect(self, point: Point, value: Value, tell: Callable[[Result], None]) -> None:
        """Call `tell` once: when the feedback shows `value`, or has failed to in time."""
        if earlier := self._open.get(point):
            earlier(Result(Outcome.FAILED, "a later write came before the feedback showed it"))
        sent = self._table.now()

        def close(result: Result) -> None:
            timer.cancel()
            point.on_sample = None
            del self._open[point]
            tell(result)

        def look() -> None:
            # What was sampled before the write left says nothing about its effect.
            if point.sampled is not None and point.sampled >= sent and _shows(point, value):
                close(Result(Outcome.CONFIRMED))

        def give_up() -> None:
            self._table.expire()
            if self._open.get(point) is not close:
                return
            shown = point.quality if point.value is None else point.value
            # A source that reports only changes is silent if it was right already.
            if point.inputs[0].plan.stale_after == float("inf") and _shows(point, value):
                close(Result(Outcome.CONFIRMED))
            elif _shows(point, value):
                close(Result(Outcome.FAILED, f"{point.plan.feedback} has not been read since"))
            else:
                close(Result(Outcome.FAILED, f"{point.plan.feedback} is {str(shown).lower()}"))

        timer = asyncio.get_running_loop().call_later(point.plan.feedback_timeout, give_up)
        self._open[point], point.on_sample = close, look

    def abandon(self, bus: str) -> None:
        for point, close in list(self._open.items()):
            if point.device.bus.plan.key == bus:
                close(Result(Outcome.FAILED, "the bus was stopped before the feedback showed it"))


def _shows(point: Point, value: Value) -> bool:
    if isinstance(value, bool | str) or not isinstance(point.value, int | float):
        return point.value == value
    # As near as the coarser of the two can come, or within either's deadband.
    plans = (point.plan, point.inputs[0].plan)
    grain = [abs(plan.scale) / 2 for plan in plans if plan.offered.integer or plan.scale != 1]
    return abs(point.value - value) <= max(*grain, *(plan.deadband for plan in plans))
