"""A user's question to the history, and the rows that answer it.

The command and the HTTP API share this, so that both give the same.
"""

import heapq
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from bridge.core.history.periods import Grid, periods
from bridge.core.history.reader import HistoryReader
from bridge.core.history.samples import END_OF_TIME_MS, QUALITY_NAMES, milliseconds
from bridge.model import Duration, UserError, Value, parse_time

SAMPLE_COLUMNS = ("time", "point", "value", "quality")
PERIOD_COLUMNS = ("time", "point", "mean", "min", "max", "coverage")
MOST_PERIODS = 5_000_000
SHORTEST_PERIOD_S = 0.1
LONGEST_PERIOD_S = 366 * 86_400
_HOUR_MS = 3_600_000

Row = tuple[int, str, tuple[Value | None, ...]]
"""The time in milliseconds since 1970, the point, and the cells of the other columns."""


@dataclass(frozen=True)
class Query:
    """Which time is wanted, and in what periods. All are in milliseconds."""

    start: int | None = None
    end: int | None = None
    every: int | None = None
    origin: int = 0

    @classmethod
    def parse(cls, start: str | None, end: str | None, every: str | None, prefix: str = "") -> Self:
        """Raises `UserError`, which writes `prefix` before the name of the faulty option."""
        first, last = _moment(f"{prefix}from", start), _moment(f"{prefix}to", end)
        if first is not None and last is not None and first >= last:
            raise UserError(f"{prefix}from must be earlier than {prefix}to")
        length = _period(f"{prefix}every", every)
        # Days and shifts begin where the user's own do. Shorter periods keep to the clock.
        from_a_date = start is not None and start.strip()[:4].isdigit() and "-" in start[1:]
        if first is not None and from_a_date and length and length > _HOUR_MS:
            return cls(first, last, length, origin=first)
        return cls(first, last, length)

    @property
    def columns(self) -> tuple[str, ...]:
        return PERIOD_COLUMNS if self.every else SAMPLE_COLUMNS

    @property
    def span(self) -> tuple[int, int]:
        return self.start or 0, END_OF_TIME_MS if self.end is None else self.end

    def grid(self, reader: HistoryReader, paths: list[str]) -> Grid:
        """Close an open end of the query where the points' history ends. Raises `UserError`."""
        assert self.every
        start, end = self.span
        first, last = reader.extent(paths) or (end, start - 1)
        if self.start is None:
            start = first
        if self.end is None:
            end = last + 1
            if self.start is not None:
                end = max(end, milliseconds(time.time()))
        if start >= end:
            return Grid(0, 0, self.every)
        grid = Grid(start, end, self.every, self.origin)
        if self.end is None:
            # The last sample may hold for a while yet, and all of that belongs to its period.
            grid = grid._replace(end=grid.beginning(end - 1) + self.every)
        if len(grid.beginnings()) > MOST_PERIODS:
            raise UserError(
                f"that is {len(grid.beginnings()):,} periods for each point, and the limit is "
                f"{MOST_PERIODS:,}. Ask for less time, or for longer periods"
            )
        return grid


def rows(reader: HistoryReader, query: Query) -> Iterator[Row]:
    """The rows of all the reader's points, by time and then by point. Raises `UserError`.

    After a step back of the host clock, samples stay in the order in which they were recorded.
    """
    if query.every:
        grid = query.grid(reader, reader.paths)
        return heapq.merge(*(_period_rows(reader, path, grid) for path in reader.paths), key=_time)
    return _all_sample_rows(reader, query)


def _all_sample_rows(reader: HistoryReader, query: Query) -> Iterator[Row]:
    by_timeline: dict[int, list[Iterator[Row]]] = {}
    for path in reader.paths:
        for timeline in reader.timelines(path):
            by_timeline.setdefault(timeline, []).append(_sample_rows(reader, path, timeline, query))
    for timeline in sorted(by_timeline):
        yield from heapq.merge(*by_timeline[timeline], key=_time)


def _sample_rows(reader: HistoryReader, path: str, timeline: int, query: Query) -> Iterator[Row]:
    for when, quality, value, _ in reader.samples(path, timeline, *query.span):
        yield when, path, (value, QUALITY_NAMES[quality])


def _period_rows(reader: HistoryReader, path: str, grid: Grid) -> Iterator[Row]:
    for period in periods(reader, path, grid):
        yield milliseconds(period.time), path, period[1:]


def _time(row: Row) -> int:
    return row[0]


def _moment(option: str, text: str | None) -> int | None:
    try:
        return milliseconds(parse_time(text)) if text else None
    except ValueError as error:
        raise UserError(f"{option}: {error}; not {text!r}") from None


def _period(option: str, text: str | None) -> int | None:
    if not text:
        return None
    try:
        seconds: float = Duration.parse(text)
    except ValueError:
        seconds = math.nan
    if not SHORTEST_PERIOD_S <= seconds <= LONGEST_PERIOD_S:
        raise UserError(f"{option}: expected a time from 100ms to 366d, such as 15m; not {text!r}")
    return round(seconds * 1000)
