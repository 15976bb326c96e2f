"""The table of points: which match a filter, and one page of those."""

import itertools
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta, Struct

from bridge.config import register_map
from bridge.config.planning import builtin_sources
from bridge.core.output_host import OutputHost
from bridge.core.points.live import Bus, Device, Point
from bridge.core.points.observers import Observer
from bridge.core.points.replanning import Replanning
from bridge.model import Kind
from bridge.outputs.common.time_slicer import TimeSlicer
from bridge.outputs.http.status_page.formatting import point_name, point_value
from bridge.outputs.http.status_page.recent_values import RecentValues

PAGE_SIZE = 100
MAX_FILTER = 200
LEVELS = 100
"""A small plot's height has this many steps."""

_SLICE = 50
_COUNT_US = 0.1
_MATCH_US = 0.5
_INDEX_US = 6
_ROW_US = 50


class PageQuery(Struct, frozen=True):
    """What the reader of the page has chosen to see."""

    filter: Annotated[str, Meta(max_length=MAX_FILTER)] = ""
    unusable: bool = False
    page: Annotated[int, Meta(ge=0)] = 0
    expand: str = ""
    """The bus whose devices are all to be listed."""


@dataclass
class SearchResult:
    """The points that match a query."""

    points: list[Point] = field(default_factory=list)
    unusable: Counter[Device] = field(default_factory=Counter)
    """How many points of each device have no value, whether or not they match."""


class PointTable(Observer):
    """Searches the points, and describes one page of them."""

    def __init__(self, host: OutputHost, recent: RecentValues) -> None:
        self._host = host
        self._recent = recent
        self._texts: dict[Point, str] = {}
        """A filter is compared with these. They are made when somebody first filters."""

    def replanned(self, change: Replanning) -> None:
        self._texts = {}

    async def search(self, buses: list[Bus], query: PageQuery, slicer: TimeSlicer) -> SearchResult:
        found = SearchResult()
        words = set(query.filter.casefold().split())
        texts = self._texts
        for device in (device for bus in buses for device in bus.devices.values()):
            points = iter(device.points.values())
            while some := list(itertools.islice(points, _SLICE)):
                new = [point for point in some if point not in texts] if words else []
                await slicer.before(
                    _SLICE * _COUNT_US + len(some) * len(words) * _MATCH_US + len(new) * _INDEX_US
                )
                texts.update((point, self._text(point)) for point in new)
                unusable = [point for point in some if point.value is None]
                found.unusable[device] += len(unusable)
                some = unusable if query.unusable else some
                for word in words:
                    some = [point for point in some if word in texts[point]]
                found.points += some
        return found

    async def page(
        self, found: SearchResult, query: PageQuery, slicer: TimeSlicer
    ) -> dict[str, Any]:
        number = min(query.page, max(0, len(found.points) - 1) // PAGE_SIZE)
        first = number * PAGE_SIZE
        rows = [
            self._row(point, (await slicer.before(_ROW_US)).now)
            for point in found.points[first : first + PAGE_SIZE]
        ]
        return {"matching": len(found.points), "page": number, "first": first, "rows": rows}

    def _place(self, point: Point) -> register_map.Row:
        device = point.device
        return register_map.row(self._host.plan, device.bus.plan, device.plan, point.plan)

    def _text(self, point: Point) -> str:
        place = self._place(point)
        parts = (
            place.path,
            point_name(point.plan),
            point.device.plan.name,
            place.unit,
            place.topic,
        )
        references = (place.register_reference, place.bit_reference)
        return " ".join(filter(None, (*parts, *references))).casefold()

    def _row(self, point: Point, now: float) -> dict[str, Any]:
        return {
            "place": self._place(point),
            "name": point_name(point.plan),
            "device_name": point.device.plan.name,
            "kind": point.plan.kind,
            # It is sent as text, because a browser would round a 64-bit counter.
            "value": point_value(point.plan, point.value),
            "quality": str(point.quality),
            "age": _age(point, now),
            "trend": self._trend(point),
        }

    def _trend(self, point: Point) -> dict[str, Any] | None:
        series = self._recent.series(point)
        values = [value for value in series if value is not None]
        if not values:
            return None
        low, high = (0, 1) if point.plan.kind is Kind.BOOLEAN else (min(values), max(values))
        half = high / 2 - low / 2  # The whole span could overflow.

        def level(value: float) -> int:
            return round((value / 2 - low / 2) / half * LEVELS) if half else LEVELS // 2

        return {
            "low": point_value(point.plan, low),
            "high": point_value(point.plan, high),
            "levels": [None if value is None else level(value) for value in series],
        }


def _age(point: Point, now: float) -> float | None:
    if point.sampled is None or point.utc is None:
        return None
    # The table reads the last event anew at each start, however long ago it happened.
    if (point.plan.source or "").startswith(builtin_sources.LAST_EVENT):
        return round(max(time.time() - point.utc, now - point.sampled), 1)
    return round(now - point.sampled, 1)
