"""Raw readings into the values of points, by the same table as in a running bridge."""

from typing import NamedTuple

from bridge.cli.capture.frames import Frame
from bridge.config.plan import BusPlan
from bridge.config.planning import builtin_sources
from bridge.core.points.live import Point
from bridge.core.points.table import Table
from bridge.model import Value
from bridge.model.quality import Quality


class Reading(NamedTuple):
    point: str
    value: Value | None
    unit: str | None
    quality: str


class _TimerlessTable(Table):
    def _set_timer(self) -> None:
        """Time is the capture's, so `expire` is called before each frame."""


class Readings:
    def __init__(self, plan: BusPlan) -> None:
        self._now = 0.0
        self._table = _TimerlessTable(lambda: self._now)
        self._devices = self._table.add_bus(plan).devices
        # The health of the link and the count of events are not in the traffic.
        self._unknowable = _with_dependents(
            [p for p in self._table.points() if builtin_sources.is_builtin(p.plan.source or "")]
        )

    def of(self, frame: Frame) -> list[Reading]:
        """What each point to which this frame brought a reading then showed."""
        found = []
        for key, values in frame.decoded.readings:
            device = self._devices[key]
            self._now = frame.time
            self._table.expire()
            self._table.report(device, values, frame.time)
            self._table.commit()
            heard = [point for source in values for point in device.by_source.get(source, ())]
            touched = _with_dependents([point for point in heard if point.sampled == frame.time])
            found += [
                Reading(point.path, point.value, point.plan.unit, str(point.quality))
                for point in touched
                if point not in self._unknowable and point.quality is not Quality.UNKNOWN
            ]
        return found


def _with_dependents(points: list[Point]) -> dict[Point, None]:
    found = dict.fromkeys(points)
    for point in points:
        new = [each for each in point.dependents if each not in found]
        found |= dict.fromkeys(new)
        points += new
    return found
