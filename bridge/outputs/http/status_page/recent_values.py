"""The last minutes of every point that is not text, in a ring of fixed size."""

import itertools
import math
from array import array
from collections.abc import Iterator, Sequence

from bridge.core.points.live import Bus, Point
from bridge.core.points.observers import Observer
from bridge.core.points.table import Table
from bridge.model import Kind

PERIOD_S = 5
SAMPLES = 60
WINDOW_S = PERIOD_S * SAMPLES
SLICE = 500
"""Points recorded at a stretch."""

_EMPTY = array("d", [math.nan] * SAMPLES)


class History(Observer):
    def __init__(self, table: Table) -> None:
        self._table = table
        self._rings: dict[Bus, dict[Point, array[float]]] = {}
        self._periods: list[int | None] = [None] * SAMPLES
        """Which period each place in the rings holds. A frozen bridge skips some."""
        self._lapsed: set[Point] = set()
        """Those that have been unusable since the last sample, however briefly."""
        self._lapsed_before: set[Point] = set()
        """The same, of the period that is being recorded."""

    def points_changed(self, points: Sequence[Point]) -> None:
        self._lapsed.update([point for point in points if point.value is None])

    def record(self) -> Iterator[int]:
        """Take one sample of every point. It pauses after each slice, and yields its size."""
        table = self._table
        table.expire()
        period = int(table.now() // PERIOD_S)
        place = period % SAMPLES
        self._periods[place] = None
        lapsed = self._lapsed_before = self._lapsed
        self._lapsed = set()
        self._rings = {bus: self._rings.get(bus, {}) for bus in table.buses.values()}
        for bus, rings in self._rings.items():
            points = itertools.chain.from_iterable(d.points.values() for d in bus.devices.values())
            while some := list(itertools.islice(points, SLICE)):
                for point in some:
                    value, ring = point.value, rings.get(point)
                    if value is None or isinstance(value, str) or point in lapsed:
                        if ring:
                            ring[place] = math.nan
                    elif ring:
                        ring[place] = value
                    else:
                        ring = rings[point] = _EMPTY[:]
                        ring[place] = value
                yield len(some)
        self._periods[place] = period
        self._lapsed_before = set()

    def series(self, point: Point) -> list[float | None]:
        """Oldest first, and the present value last. None wherever the value was not usable."""
        if point.plan.kind is Kind.TEXT:
            return []
        last = int(self._table.now() // PERIOD_S)
        last -= self._periods[last % SAMPLES] != last
        ring = self._rings.get(point.device.bus, {}).get(point, _EMPTY)
        series: list[float | None] = []
        for period in range(last - SAMPLES + 1, last + 1):
            value = ring[period % SAMPLES]
            held = self._periods[period % SAMPLES] == period and not math.isnan(value)
            series.append(value if held else None)
        if point in self._lapsed or point in self._lapsed_before:
            series = [*series[1:], None]
        return [*series, None if point.value is None else float(point.value)]
