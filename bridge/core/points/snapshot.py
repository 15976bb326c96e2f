"""A read-only view of the point table, and a point's state as JSON shows it."""

from collections.abc import Iterator, Mapping
from typing import Any

from bridge.core.points.live import Bus, Device, Point, iso_time
from bridge.core.points.table import Table
from bridge.model.quality import Quality

_QUALITY_NAMES = {quality: str(quality) for quality in Quality}


class Snapshot:
    """The buses, devices and points, with every value that is too old marked as such.

    Nothing is copied, so a snapshot holds until its taker next awaits. Take a new one then.
    """

    __slots__ = ("_table", "now")

    def __init__(self, table: Table, may_expire: bool = True) -> None:
        self._table = table
        self.now = table.now()
        """When it was taken, on `clock.now`."""
        # The table's timer can run late, so the snapshot does not rely on it.
        if may_expire and self.now >= table.next_expiry:
            table.expire()

    @property
    def buses(self) -> Mapping[str, Bus]:
        return self._table.buses

    def devices(self) -> Iterator[Device]:
        return self._table.devices()

    def points(self) -> Iterator[Point]:
        return self._table.points()

    def find(self, path: str) -> Point | None:
        """Find a point by `bus/device/point`."""
        return self._table.find(path)


def point_state(point: Point, now: float | None = None) -> dict[str, Any]:
    """The keys that MQTT, the API and the command line share. With `now`, they include `age`."""
    state = {
        "value": point.value,
        "quality": _QUALITY_NAMES[point.quality],
        "time": iso_time(point.utc),
        "unit": point.plan.unit,
    }
    if point.plan.states:
        state["state"] = point.plan.states.name_of(point.value)
    if now is not None:
        state["age"] = None if point.sampled is None else round(now - point.sampled, 3)
    return state
