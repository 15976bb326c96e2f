"""Sorts samples into the chunks of their series."""

import bisect
import itertools
import logging
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Set

from bridge.core.history import database, encoding
from bridge.core.history.encoding import DamagedRecord
from bridge.core.history.samples import Resolver, Stored, gap, in_order, summarise, time_of
from bridge.core.history.threads import give_way

log = logging.getLogger("history")

SLOT_MS = 15 * 60 * 1000
"""No chunk crosses a multiple of this, so summaries alone give the periods of a demand profile."""
MOST_SAMPLES = 2048
FEW_SAMPLES = 64
"""A chunk with fewer costs more in its row than in its samples, so it takes the next ones too."""


def sort_journal(db: sqlite3.Connection, age: float, extend_since: float) -> None:
    """Copy the journal's new rows into the chunks. Call it within a transaction."""
    rows = db.execute(
        "SELECT id, timeline, start, data FROM journal WHERE id > ? ORDER BY id",
        (database.sorted_up_to(db),),
    ).fetchall()
    timelines: defaultdict[int, defaultdict[int, list[Stored]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for _, timeline, start, data in rows:
        by_series = timelines[timeline]
        for series, sample in journal_samples(db, start, data):
            by_series[series].append(sample)
        give_way()
    for timeline, by_series in timelines.items():
        while by_series:
            series, samples = by_series.popitem()
            add_samples(db, series, timeline, samples, age, extend_since)
    if rows:
        db.execute("UPDATE cursors SET position = ? WHERE name = ''", (rows[-1][0],))


def journal_samples(
    db: sqlite3.Connection, start: int, data: bytes, wanted: Set[int] | None = None
) -> Iterator[tuple[int, Stored]]:
    """The samples of a journal row with their series. A damaged row is a gap in every series."""
    try:
        series, samples = encoding.decode_batch(data)
    except DamagedRecord:
        log.error("a record of the history is damaged, and shows as a gap")
        series = [number for (number,) in db.execute("SELECT id FROM series").fetchall()]
        samples = itertools.repeat(gap(start), len(series))
    pairs = zip(series, samples, strict=True)
    return pairs if wanted is None else itertools.compress(pairs, map(wanted.__contains__, series))


def add_samples(
    db: sqlite3.Connection,
    series: int,
    timeline: int,
    samples: list[Stored],
    age: float,
    extend_since: float,
) -> None:
    """Store samples of any time. A small chunk is extended if its age is `extend_since` or more."""
    for new in _by_slot(in_order(samples)):
        first, last = new[0][0], new[-1][0]
        neighbours = db.execute(
            "SELECT id, first, last, age, samples FROM chunks "
            "WHERE series = ? AND timeline = ? AND first BETWEEN ? AND ? ORDER BY first DESC",
            (series, timeline, first - first % SLOT_MS, last),
        )
        joined = []
        for number, its_first, its_last, its_age, count in neighbours:
            if its_last >= first or (count < FEW_SAMPLES and its_age >= extend_since):
                joined.append((number, its_first, its_age))
            if its_first <= first:
                break
        neighbours.close()
        old = [each for number, time, _ in reversed(joined) for each in _take(db, number, time)]
        # The oldest part gives the age. Otherwise a chunk could outlive the one that follows it,
        # and its last value would seem to hold across the hole.
        oldest = min([age, *(its_age for _, _, its_age in joined)])
        for piece in _pieces(in_order(old + new) if old else new):
            _insert(db, series, timeline, piece, oldest)
            give_way()


def _by_slot(samples: list[Stored]) -> Iterator[list[Stored]]:
    start = 0
    while start < len(samples):
        next_slot = (samples[start][0] // SLOT_MS + 1) * SLOT_MS
        end = bisect.bisect_left(samples, next_slot, start, key=time_of)
        yield samples[start:end]
        start = end


def _pieces(samples: list[Stored]) -> Iterator[list[Stored]]:
    """Samples with the same time stay together, since chunks may not overlap."""
    start = 0
    while start < len(samples):
        last_time = samples[min(start + MOST_SAMPLES, len(samples)) - 1][0]
        end = bisect.bisect_right(samples, last_time, start, key=time_of)
        yield samples[start:end]
        start = end


def _take(db: sqlite3.Connection, number: int, first: int) -> list[Stored]:
    (data,) = db.execute("SELECT data FROM chunks WHERE id = ?", (number,)).fetchone()
    db.execute("DELETE FROM chunks WHERE id = ?", (number,))
    try:
        return encoding.decode_chunk(data)
    except DamagedRecord:
        log.error("a record of the history is damaged, and shows as a gap")
        return [gap(first)]


def _insert(
    db: sqlite3.Connection, series: int, timeline: int, samples: list[Stored], age: float
) -> None:
    data = encoding.encode_chunk(samples)
    shown = Resolver().feed(samples)
    try:
        summary = encoding.encode_summary(summarise(shown))
    except OverflowError:
        # An import may hold a whole number beyond 64 bits, which the chunk has as a float.
        summary = encoding.encode_summary(summarise(Resolver().feed(encoding.decode_chunk(data))))
    db.execute(
        "INSERT INTO chunks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
        (series, timeline, samples[0][0], samples[-1][0], age, len(samples), summary, data),
    )
