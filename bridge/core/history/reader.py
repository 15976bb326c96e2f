"""Reads the history file, whether or not a bridge is writing it. Every call blocks."""

import bisect
import fnmatch
import itertools
import math
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bridge.core.history import chunks, database, encoding
from bridge.core.history.database import Head
from bridge.core.history.encoding import DamagedRecord
from bridge.core.history.samples import (
    UNKNOWN,
    Resolver,
    Stored,
    Summary,
    gap,
    in_order,
    milliseconds,
    time_of,
)
from bridge.core.history.threads import give_way
from bridge.model import UserError

STALLED_MS = 15_000
"""A running bridge commits more often than this, unless its disk is failing."""
_CHUNKS_AT_ONCE = 200

Piece = list[Stored] | Summary
MaySummarise = Callable[[int, int], bool]
"""Takes the times of a chunk's first and last samples, and says whether its summary will do."""


class HistoryError(UserError):
    """The history file cannot be read or written."""

    damaged = False


class TooMuchWork(UserError):
    """The query has used up its allowance."""


class HistoryReader:
    """The history of some points, as it was when the reader was opened.

    It holds no transaction open, so however slowly its results are taken, the bridge goes on.
    """

    def __init__(self, db: sqlite3.Connection | None, pattern: str, recording: bool) -> None:
        self.damaged_records = 0
        """How many it has met. Each shows as a gap."""
        self.allowance = math.inf
        """How many more samples it may unpack. A summary counts as a few."""
        self.head = Head()
        self._db = db
        self._numbers: dict[str, int] = {}
        self._unsorted: defaultdict[tuple[int, int], list[Stored]] = defaultdict(list)
        if db:
            with database.transaction(db, writing=False):
                self._load(db, pattern)
        self.is_current = recording and milliseconds(time.time()) - self.head.until < STALLED_MS
        """The history ends where it does only because the next commit is still to come."""

    @property
    def paths(self) -> list[str]:
        return list(self._numbers)

    def _load(self, db: sqlite3.Connection, pattern: str) -> None:
        self.head = database.read_head(db)
        series = db.execute("SELECT path, id FROM series ORDER BY path").fetchall()
        self._numbers = {path: n for path, n in series if matches(path, pattern)}
        wanted = set(self._numbers.values())
        rows = db.execute(
            "SELECT timeline, start, data FROM journal WHERE id > ? ORDER BY id",
            (database.sorted_up_to(db),),
        )
        for timeline, start, data in rows.fetchall():
            for number, sample in chunks.journal_samples(db, start, data, wanted):
                self._unsorted[number, timeline].append(sample)
            give_way()

    def timelines(self, path: str) -> list[int]:
        """Those in which the point may have samples, in the order of recording."""
        number = self._numbers.get(path)
        if self._db is None or number is None:
            return []
        found = {self.head.timeline}
        found.update(t for t in range(self.head.timeline) if (number, t) in self._unsorted)
        following = "SELECT min(timeline) FROM chunks WHERE series = ? AND timeline > ?"
        timeline = -1
        while (
            timeline := self._db.execute(following, (number, timeline)).fetchone()[0]
        ) is not None:
            found.add(timeline)
        return sorted(found)

    def extent(self, paths: Iterable[str]) -> tuple[int, int] | None:
        """The times of the first and the last sample of these points, if they have any."""
        times: list[int] = []
        for path in paths:
            for timeline in self.timelines(path):
                key = self._numbers[path], timeline
                times += map(time_of, self._unsorted.get(key, ()))
                for order in ("ASC", "DESC"):
                    times += self._select(
                        "SELECT first, last FROM chunks WHERE series = ? AND timeline = ? "
                        f"ORDER BY first {order} LIMIT 1",
                        key,
                    )
            times = [min(times), max(times)] if times else []
        return (times[0], times[1]) if times else None

    def samples(self, path: str, timeline: int, start: int, end: int) -> Iterator[Stored]:
        """What users see from `start` up to `end`. If it begins within a gap, a sample says so."""
        before, has_begun = None, False
        for piece in self.pieces(path, timeline, start, end, lambda first, last: False):
            assert isinstance(piece, list)
            for sample in piece:
                if sample[0] < start:
                    before = sample
                    continue
                if not has_begun and sample[0] > start and before and before[1] == UNKNOWN:
                    yield gap(start)
                has_begun = True
                if sample[0] < end and not self._is_only_the_end(sample, timeline):
                    yield sample
        if has_begun or timeline != self.head.timeline or before is None:
            return
        if before[1] == UNKNOWN and not self._is_only_the_end(before, timeline):
            yield gap(start)

    def _is_only_the_end(self, sample: Stored, timeline: int) -> bool:
        is_at_end = timeline == self.head.timeline and sample[0] >= self.head.until
        return self.is_current and is_at_end and sample[1] == UNKNOWN

    def pieces(
        self, path: str, timeline: int, start: int, end: int, may_summarise: MaySummarise
    ) -> Iterator[Piece]:
        """Resolved samples from `start` up to `end`, and some from before and after.

        The last sample is a gap, unless it holds until `end`.
        """
        number = self._numbers[path]
        unsorted = in_order(self._unsorted.get((number, timeline), ()))
        resolver = Resolver()
        for chunk, first, last, summary in self._chunks(number, timeline, start, end):
            count = bisect.bisect_right(unsorted, last, key=time_of)
            among, unsorted = unsorted[:count], unsorted[count:]
            whole = self._summary(summary) if not among and may_summarise(first, last) else None
            if whole and not resolver.may_hide(whole.first):
                if gaps := [each for each in resolver.feed([whole.first]) if each[0] < first]:
                    yield gaps
                resolver.last = whole.last
                yield whole
            else:
                shown_until = resolver.last[0] if resolver.last else -1
                samples = self._unpack(number, timeline, chunk, first, last)
                yield resolver.feed(
                    each for each in _joined(samples, among) if each[0] > shown_until
                )
            give_way()
        yield resolver.feed(each for each in unsorted if each[0] < end) + resolver.finish()
        newest = resolver.last
        if newest and timeline == self.head.timeline and self.head.until < end:
            yield resolver.feed([gap(max(self.head.until, newest[0]))])

    def _chunks(
        self, number: int, timeline: int, start: int, end: int
    ) -> Iterator[tuple[int, int, int, bytes]]:
        """Give each chunk's number, times and summary, from the last that begins before `start`."""
        assert self._db
        of_series = "FROM chunks WHERE series = ? AND timeline = ?"
        begin = self._select(
            f"SELECT first {of_series} AND first < ? ORDER BY first DESC LIMIT 1",
            (number, timeline, start),
        )
        seen_until = (begin[0] if begin else start) - 1
        while True:
            # The bridge may have joined chunks since the last page, but never across a slot.
            slot = (seen_until + 1) // chunks.SLOT_MS * chunks.SLOT_MS
            rows = self._db.execute(
                f"SELECT id, first, last, summary {of_series} "
                "AND first >= ? AND first < ? AND last > ? ORDER BY first LIMIT ?",
                (number, timeline, slot, end, seen_until, _CHUNKS_AT_ONCE),
            ).fetchall()
            yield from rows
            if len(rows) < _CHUNKS_AT_ONCE:
                return
            seen_until = rows[-1][2]

    def _summary(self, data: bytes) -> Summary | None:
        self._spend(4)
        try:
            return encoding.decode_summary(data)
        except DamagedRecord:
            return None

    def _unpack(
        self, series: int, timeline: int, chunk: int, first: int, last: int
    ) -> list[Stored]:
        assert self._db
        rows = self._db.execute(
            "SELECT data FROM chunks "
            "WHERE id = ? AND series = ? AND timeline = ? AND first = ? AND last = ?",
            (chunk, series, timeline, first, last),
        ).fetchall()
        if not rows:
            # Since the chunk was listed, the bridge has joined it with others or deleted it.
            rows = self._db.execute(
                "SELECT data FROM chunks WHERE series = ? AND timeline = ? "
                "AND first BETWEEN ? AND ? AND last >= ? ORDER BY first",
                (series, timeline, first - first % chunks.SLOT_MS, last, first),
            ).fetchall()
        try:
            samples = list(itertools.chain(*(encoding.decode_chunk(data) for (data,) in rows)))
        except DamagedRecord:
            self.damaged_records += 1
            samples = []
        self._spend(len(samples))
        return samples[: bisect.bisect_right(samples, last, key=time_of)] or [gap(first)]

    def _spend(self, samples: int) -> None:
        self.allowance -= samples
        if self.allowance < 0:
            raise TooMuchWork(
                "the query would read too many samples. Ask for less time, for fewer points, or "
                "for periods that are a multiple of 15m"
            )

    def _select(self, statement: str, values: tuple[int, ...]) -> tuple[int, ...]:
        assert self._db
        return tuple(self._db.execute(statement, values).fetchone() or ())


def _joined(samples: list[Stored], unsorted: list[Stored]) -> list[Stored]:
    """The bridge may have sorted the journal since it was read, so a sample may be in both."""
    if not unsorted:
        return samples
    known = set(samples)
    return in_order([*samples, *(each for each in unsorted if each not in known)])


def matches(path: str, pattern: str) -> bool:
    """A pattern fits a whole `bus/device/point`, or its end, as a point's name does for `read`."""
    return fnmatch.fnmatchcase(path, pattern) or fnmatch.fnmatchcase(path, f"*/{pattern}")


@contextmanager
def reading(path: Path, pattern: str = "*") -> Iterator[HistoryReader]:
    """Open a history file for the points that fit a pattern. Raises `HistoryError`."""
    db = None
    try:
        try:
            db = database.open_for_reading(path)
        except OSError as error:
            raise HistoryError(f"cannot read {path}: {error.strerror or error}") from error
        yield HistoryReader(db, pattern, database.is_being_recorded(path))
    except sqlite3.Error as error:
        if not database.is_damage(error):
            raise HistoryError(f"cannot read {path}: {error}") from error
        failure = HistoryError(
            f"{path} is damaged: {error}. The bridge sets such a file aside, and begins a new one"
        )
        failure.damaged = True
        raise failure from error
    finally:
        if db:
            db.close()
