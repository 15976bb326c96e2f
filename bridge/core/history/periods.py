"""A point's history in equal periods, weighted by time."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bridge.core.history.reader import HistoryReader, Piece
from bridge.core.history.samples import UNKNOWN, Stored, Summary, Tally, summarise
from bridge.core.history.threads import give_way
from bridge.model import Period
from bridge.model.rounding import tidy


class Grid(NamedTuple):
    """Periods of `every` milliseconds, counted from `origin`, between `start` and `end`."""

    start: int
    end: int
    every: int
    origin: int = 0

    def beginning(self, time: int) -> int:
        """When the period began in which this time lies."""
        return time - (time - self.origin) % self.every

    def beginnings(self) -> range:
        return range(self.beginning(self.start), self.end, self.every)

    def within_one_period(self, first: int, last: int) -> bool:
        is_inside = self.start <= first and last < self.end
        return is_inside and last < self.beginning(first) + self.every


def tallies(reader: HistoryReader, path: str, grid: Grid) -> Iterator[tuple[int, Tally]]:
    """Give each period's beginning and tally, also where nothing was recorded.

    Where the host clock has passed a period twice, the pass that covers most of it counts. Of two
    that cover as much, the first counts.
    """
    passes = [
        _recorded(reader.pieces(path, timeline, grid.start, grid.end, grid.within_one_period), grid)
        for timeline in reader.timelines(path)
    ]
    nothing = ((beginning, Tally()) for beginning in grid.beginnings())
    merged = heapq.merge(*passes, nothing, key=_beginning)
    for beginning, candidates in itertools.groupby(merged, key=_beginning):
        yield beginning, max((tally for _, tally in candidates), key=_covered)
        give_way()


def periods(reader: HistoryReader, path: str, grid: Grid) -> Iterator[Period]:
    for beginning, tally in tallies(reader, path, grid):
        yield as_period(beginning, tally, grid.every)


def as_period(beginning: int, tally: Tally, every: int) -> Period:
    coverage = round(tally.covered_ms / every, 6)
    if tally.low > tally.high:
        return Period(beginning / 1000, None, None, None, coverage)
    # A value that held for no measurable time has no weight, so the extremes must serve.
    mean = tally.integral / tally.numeric_ms if tally.numeric_ms else tally.low / 2 + tally.high / 2
    mean = min(max(tidy(mean), tally.low), tally.high)
    return Period(beginning / 1000, mean, tally.low, tally.high, coverage)


def _beginning(period: tuple[int, Tally]) -> int:
    return period[0]


def _covered(tally: Tally) -> int:
    return tally.covered_ms


def _recorded(pieces: Iterable[Piece], grid: Grid) -> Iterator[tuple[int, Tally]]:
    """The periods of one timeline in which something was recorded."""
    unfinished: defaultdict[int, Tally] = defaultdict(Tally)
    holding: Stored | None = None
    for summary in _summaries(pieces, grid):
        time = summary.first[0]
        if holding:
            _hold(unfinished, holding, time, grid)
        holding = summary.last
        if grid.start <= time < grid.end:
            current = grid.beginning(time)
            unfinished[current].add(summary.tally)
            for beginning in [each for each in unfinished if each < current]:
                yield beginning, unfinished.pop(beginning)
    if holding:
        _hold(unfinished, holding, grid.end, grid)
    yield from unfinished.items()


def _summaries(pieces: Iterable[Piece], grid: Grid) -> Iterator[Summary]:
    """Each lies within one period, or wholly outside the grid."""

    def period_of(sample: Stored) -> int | None:
        return grid.beginning(sample[0]) if grid.start <= sample[0] < grid.end else None

    for piece in pieces:
        if isinstance(piece, Summary):
            yield piece
            continue
        before = [sample for sample in piece if sample[0] < grid.start]
        if before:
            yield summarise(before[-1:])
        for _, samples in itertools.groupby(piece[len(before) :], key=period_of):
            yield summarise(list(samples))
            give_way()


def _hold(into: defaultdict[int, Tally], sample: Stored, until: int, grid: Grid) -> None:
    if sample[1] == UNKNOWN:
        return
    time, until = max(sample[0], grid.start), min(until, grid.end)
    while time < until:
        beginning = grid.beginning(time)
        following = min(beginning + grid.every, until)
        into[beginning].hold(sample, following - time)
        time = following
