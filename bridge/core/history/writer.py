"""Commits batches of samples to the history file. Every call blocks, so one thread makes them."""

import math
import os
import sqlite3
from collections.abc import Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bridge.core.history import chunks, database, encoding, limits
from bridge.core.history.cursors import Cursors
from bridge.core.history.database import Head
from bridge.core.history.limits import Limits
from bridge.core.history.samples import UNKNOWN, Stored, gap
from bridge.core.history.threads import give_way

MOST_UNSORTED_SAMPLES = 200_000
"""Every query reads the part of the journal that has not been sorted yet."""
_BYTES_FOR_AN_UNSORTED_SAMPLE = 200
"""In a small file the journal is sorted sooner, since sorting needs room for both copies."""
_MOST_LOG_BYTES = 1_000_000


@dataclass(slots=True)
class Batch:
    """What was recorded from `start` until `until`, both in milliseconds since 1970."""

    number: int
    start: int
    after_gap: bool
    """It does not follow on from the batch before it."""
    paths: list[str] = field(default_factory=list)
    samples: list[Stored] = field(default_factory=list)
    """One for each of `paths`."""
    until: int = 0
    ended: float = 0.0
    """When it was closed, on `clock.now`."""


class HistoryWriter:
    """An open history file. After any `OSError` or `sqlite3.Error`, close it and open another."""

    def __init__(self, path: Path, run: int) -> None:
        self._path = path
        self._run = run
        self._db = database.open_for_writing(path)
        try:
            self._inode = path.stat().st_ino
            self.head = database.read_head(self._db)
            self.cursors = Cursors(self._db, self.head.id)
            rows = self._db.execute("SELECT id, path, holding FROM series").fetchall()
            self._lock = database.lock_for_recording(path)
        except (OSError, sqlite3.Error):
            self._db.close()
            raise
        self._numbers: dict[str, int] = {name: number for number, name, _ in rows}
        self._holding: set[int] = {number for number, _, holding in rows if holding}
        self._last_ended: float | None = None
        self._unsorted = math.inf
        """How many samples are only in the journal. What an earlier run has left is sorted soon."""
        self._sorted_at = self.head
        self._log_pages = 0

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._db.close()
        os.close(self._lock)

    def is_in_place(self) -> bool:
        """False if someone has deleted or replaced the file."""
        try:
            return self._path.stat().st_ino == self._inode
        except FileNotFoundError:
            return False

    def commit(self, batches: Sequence[Batch], outputs: Set[str], followers: Set[str]) -> None:
        """`followers` are those of the site's `outputs` that are known to want a back-fill."""
        with database.transaction(self._db):
            self.cursors.update(outputs, followers, self.head.age)
            for batch in batches:
                self._append(batch)
                give_way()

    def tidy(self, within: Limits, closing: bool = False) -> int:
        """Sort the journal if that is due, and apply the limits. Returns the samples lost by it."""
        self._limit_log(within)
        with database.transaction(self._db):
            if closing or self._sorting_is_due(within):
                self.cursors.save()
                chunks.sort_journal(self._db, self.head.age, self.head.age - within.step)
                self._unsorted, self._sorted_at = 0, self.head
            self._db.execute(
                "DELETE FROM journal WHERE id < ? AND id <= (SELECT min(position) FROM cursors)",
                (self.head.id,),
            )
            lost = limits.delete_the_oldest(self._db, within, self.head.age)
        limits.shrink(self._db, within)
        return lost

    def _sorting_is_due(self, within: Limits) -> bool:
        most = min(MOST_UNSORTED_SAMPLES, within.max_size // _BYTES_FOR_AN_UNSORTED_SAMPLE)
        return (
            self._unsorted >= most
            or self.head.age - self._sorted_at.age >= within.step
            or self.head.until // chunks.SLOT_MS != self._sorted_at.until // chunks.SLOT_MS
        )

    def _limit_log(self, within: Limits) -> None:
        size = min(_MOST_LOG_BYTES, within.max_size // 20)
        pages = max(1, size // database.pragma(self._db, "page_size"))
        if pages != self._log_pages:
            self._log_pages = pages
            self._db.execute(f"PRAGMA wal_autocheckpoint = {pages}")
            self._db.execute(f"PRAGMA journal_size_limit = {2 * size}")

    def _append(self, batch: Batch) -> None:
        head = self.head
        if batch.after_gap:
            self._mark_gap(batch.number)
            if batch.start < head.until:
                head = head._replace(timeline=head.timeline + 1, until=0)
        for path in set(batch.paths) - self._numbers.keys():
            self._numbers[path] = database.series_number(self._db, path)
        series = list(map(self._numbers.__getitem__, batch.paths))
        pairs = zip(series, batch.samples, strict=True)
        newest = {number: sample for number, sample in pairs if not sample[3]}
        self._note_holding(newest)
        until = max([batch.until, head.until, *(sample[0] for sample in newest.values())])
        elapsed = 0.0 if self._last_ended is None else batch.ended - self._last_ended
        self._last_ended = batch.ended
        new_head = Head(self.head.id + 1, head.timeline, until, head.age + elapsed)
        not_live = sum(1 for sample in batch.samples if sample[3])
        self._insert(new_head, batch.start, batch.number, series, batch.samples, not_live)

    def _mark_gap(self, batch_number: int) -> None:
        """End each point's last sample at the time up to which the history is known."""
        if not self._holding:
            return
        series = sorted(self._holding)
        gaps = [gap(self.head.until)] * len(series)
        head = self.head._replace(id=self.head.id + 1)
        self._insert(head, head.until, batch_number, series, gaps, not_live=len(series))
        self._db.execute("UPDATE series SET holding = 0 WHERE holding")
        self._holding.clear()

    def _note_holding(self, newest: dict[int, Stored]) -> None:
        holding = {number for number, sample in newest.items() if sample[1] != UNKNOWN}
        changed = (holding - self._holding) | ((newest.keys() - holding) & self._holding)
        self._holding ^= changed
        self._db.executemany(
            "UPDATE series SET holding = ? WHERE id = ?",
            [(number in holding, number) for number in changed],
        )

    def _insert(
        self,
        head: Head,
        start: int,
        batch_number: int,
        series: Sequence[int],
        samples: Sequence[Stored],
        not_live: int,
    ) -> None:
        times = (head.timeline, start, head.until, head.age)
        counts = (self._run, batch_number, len(samples), not_live)
        self._db.execute(
            "INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (head.id, *times, *counts, encoding.encode_batch(series, samples)),
        )
        self.head = head
        self._unsorted += len(samples)
