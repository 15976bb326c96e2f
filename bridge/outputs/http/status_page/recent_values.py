"""The last minutes of every point that is not text, in a ring of fixed size."""

import itertools
import math
import struct
from collections.abc import Sequence

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Bus, Point
from bridge.core.points.observers import Observer
from bridge.core.points.replanning import Replanning
from bridge.model import Kind
from bridge.outputs.common.time_slicer import TimeSlicer

PERIOD_S = 5
SAMPLES = 60
WINDOW_S = PERIOD_S * SAMPLES
POINT_US = 1

_SAMPLE = struct.Struct("d")
_EMPTY = _SAMPLE.pack(math.nan) * SAMPLES


class RecentValues(Observer):
    """Feeds the small plots in the table. It needs no `history` block, and stores nothing."""

    def __init__(self, host: OutputHost) -> None:
        self._host = host
        self._rings: dict[Bus, dict[Point, bytearray]] = {}
        """Unlike an `array`, a `bytearray` costs the collector no time."""
        self._periods: list[int | None] = [None] * SAMPLES
        """Which period each place in the rings holds. A frozen bridge skips some."""
        self._lapsed: set[Point] = set()
        """The points that have been unusable since the last sample, however briefly."""
        self._lapsed_before: set[Point] = set()
        """The same points for the period that is being recorded."""

    def points_changed(self, points: Sequence[Point]) -> None:
        self._lapsed.update([point for point in points if point.value is None])

    def replanned(self, change: Replanning) -> None:
        for point in change.gone:
            self._rings.get(point.device.bus, {}).pop(point, None)

    async def record(self) -> None:
        """Take one sample of every point."""
        snapshot = self._host.snapshot()
        period = int(snapshot.now // PERIOD_S)
        place = period % SAMPLES
        self._periods[place] = None
        lapsed = self._lapsed_before = self._lapsed
        self._lapsed = set()
        self._rings = {bus: self._rings.get(bus, {}) for bus in snapshot.buses.values()}
        slicer = TimeSlicer(self._host)
        for bus, rings in self._rings.items():
            points = itertools.chain.from_iterable(d.points.values() for d in bus.devices.values())
            async for some in slicer.slices(points, POINT_US):
                for point in some:
                    value = point.value
                    ring = rings.get(point)
                    if value is None or isinstance(value, str) or point in lapsed:
                        value = math.nan
                    elif ring is None:
                        ring = rings[point] = bytearray(_EMPTY)
                    if ring:
                        _SAMPLE.pack_into(ring, place * _SAMPLE.size, value)
        self._periods[place] = period
        self._lapsed_before = set()

    def series(self, point: Point) -> list[float | None]:
        """Give the samples, oldest first, and then the present value. None is not usable."""
        if point.plan.kind is Kind.TEXT:
            return []
        last = int(self._host.now() // PERIOD_S)
        if self._periods[last % SAMPLES] != last:  # The present period has no sample yet.
            last -= 1
        ring = self._rings.get(point.device.bus, {}).get(point, _EMPTY)
        series: list[float | None] = []
        for period in range(last - SAMPLES + 1, last + 1):
            (value,) = _SAMPLE.unpack_from(ring, period % SAMPLES * _SAMPLE.size)
            held = self._periods[period % SAMPLES] == period and not math.isnan(value)
            series.append(value if held else None)
        if point in self._lapsed or point in self._lapsed_before:
            series = [*series[1:], None]
        return [*series, None if point.value is None else float(point.value)]
