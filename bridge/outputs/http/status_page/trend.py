"""The data of one point's trend: equal periods, each with its values and its worst quality."""

import glob
import time
from functools import partial
from typing import Annotated, Any

from msgspec import Meta, Struct
from starlette.exceptions import HTTPException

from bridge.core.history.periods import Grid, as_period, tallies
from bridge.core.history.reader import HistoryReader
from bridge.core.history.samples import END_OF_TIME_MS, Tally, milliseconds
from bridge.core.output_host import OutputHost
from bridge.model import Quality
from bridge.outputs.http.history import LONGEST_PATTERN, HistoryAccess
from bridge.outputs.http.status_page.formatting import point_name

MOST_PERIODS = 1000
_WORST_FIRST = (Quality.OFFLINE, Quality.STALE, Quality.INVALID, Quality.UNKNOWN, Quality.ASSUMED)


class TrendQuery(Struct, frozen=True):
    """The times are in milliseconds. Without `end`, the trend ends now."""

    point: Annotated[str, Meta(max_length=LONGEST_PATTERN)]
    every: Annotated[int, Meta(ge=1000, le=86_400_000)]
    periods: Annotated[int, Meta(ge=1, le=MOST_PERIODS)]
    end: Annotated[int, Meta(ge=0, le=END_OF_TIME_MS)] | None = None


async def trend(host: OutputHost, history: HistoryAccess, query: TrendQuery) -> dict[str, Any]:
    """Raises `HTTPException`."""
    point = host.snapshot().find(query.point)
    if point is None:
        raise HTTPException(404, "The site has no such point.\n")
    if not point.plan.history:
        raise HTTPException(404, "This point has `history: false`.\n")
    now = milliseconds(time.time())
    end = (now if query.end is None else query.end) // query.every * query.every + query.every
    grid = Grid(end - query.periods * query.every, end, query.every)
    return {
        "point": point.path,
        "name": point_name(point.plan),
        "unit": point.plan.unit,
        "start": grid.start,
        "every": grid.every,
        "periods": await history.ask(glob.escape(point.path), partial(_periods, point.path, grid)),
    }


def _periods(path: str, grid: Grid, reader: HistoryReader) -> list[tuple[Any, ...]]:
    """Give the mean, the lowest and the highest value, and the quality of each period."""
    # What has not been committed yet is no gap. It is left out, and so is the future.
    end = min(grid.end, reader.head.until if reader.is_current else milliseconds(time.time()))
    if end <= grid.start:
        return []
    periods = []
    for beginning, tally in tallies(reader, path, grid._replace(end=end)):
        length = min(grid.every, end - beginning)
        period = as_period(beginning, tally, length)
        periods.append((period.mean, period.min, period.max, str(_quality(tally, length))))
    return periods


def _quality(tally: Tally, length: int) -> Quality:
    """A period is good only if all of it was."""
    for quality in _WORST_FIRST:
        occurred = tally.qualities & 1 << quality
        if occurred or (quality is Quality.UNKNOWN and tally.covered_ms < length):
            return quality
    return Quality.GOOD
