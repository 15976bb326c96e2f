"""How far each output has come in the journal, and what it has missed. Every call blocks."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Set
from typing import NamedTuple

from bridge.core.history import chunks, database
from bridge.core.history.samples import UNKNOWN, Resolver, Sample, Stored, gap, in_order
from bridge.core.history.threads import give_way

SAVE_EVERY_S = 10.0
"""A cursor that has only passed over live data is stored this seldom, to spare the disk."""
PAGE_SAMPLES = 50_000
_PAGE_ROWS = 5000

Judge = Callable[[int, int], Set[str] | None]
"""Takes a batch's run and number. It gives None if the output has missed the whole batch, and
otherwise the points whose live samples it has missed."""


class Page(NamedTuple):
    """The next samples that an output has missed, by point and oldest first."""

    samples: dict[str, list[Sample]]
    newest: dict[str, Stored]
    """The last sample of each of those points."""
    position: int
    """Where its cursor stands once they are delivered."""
    last_batch: int
    """The number of the last batch of this run that is wholly in the page, or -1."""
    is_last: bool


class Cursors:
    """The outputs' rows of the table `cursors`."""

    def __init__(self, db: sqlite3.Connection, first_position: int) -> None:
        """An output that has no cursor yet begins after `first_position`."""
        self._db = db
        self._first_position = first_position
        self._names = {name for (name,) in db.execute("SELECT name FROM cursors WHERE name != ''")}
        self._unsaved: dict[str, int] = {}
        self._last_earlier: dict[tuple[str, str], Stored] = {}
        self._saved_at = -math.inf

    def update(self, outputs: Set[str], followers: Set[str], age: float) -> None:
        """Add the cursors of new followers, and delete those of outputs that the site has lost."""
        for name in followers - self._names:
            self._db.execute(
                "INSERT INTO cursors VALUES (?, ?, NULL)", (name, self._first_position)
            )
        for name in self._names - outputs:
            self._db.execute("DELETE FROM cursors WHERE name = ?", (name,))
        self._names = (self._names | followers) & set(outputs)
        if age >= self._saved_at + SAVE_EVERY_S:
            self._saved_at = age
            self.save()

    def save(self) -> None:
        self._db.executemany(
            "UPDATE cursors SET position = ?1 WHERE name = ?2 AND position < ?1",
            [(position, name) for name, position in self._unsaved.items()],
        )

    def lags(self, age: float) -> dict[str, float]:
        """By output, for how many seconds of recording its oldest waiting row has waited."""
        oldest = "SELECT age FROM journal WHERE id > ? ORDER BY id LIMIT 1"
        lags = {}
        for name in self._names:
            row = self._db.execute(oldest, (self._place(name)[0],)).fetchone()
            lags[name] = age - row[0] if row else 0.0
        return lags

    def missed(self, name: str, run: int, last_batch: int, judge: Judge) -> Page | None:
        """Read on, up to that batch of this run. Gives None while the output has no cursor."""
        if name not in self._names:
            return None
        position, lost_from = self._place(name)
        paths = dict(self._db.execute("SELECT id, path FROM series"))
        found: defaultdict[int, list[Stored]] = defaultdict(list)
        rows = self._db.execute(
            "SELECT id, timeline, start, run, batch, not_live FROM journal "
            "WHERE id > ? ORDER BY id LIMIT ?",
            (position, _PAGE_ROWS),
        ).fetchall()
        count, passed_batch, is_last = 0, -1, len(rows) < _PAGE_ROWS
        for number, timeline, start, its_run, batch, not_live in rows:
            if its_run == run and batch > last_batch:
                break
            # A page is sorted by time, so it must not reach across a step back of the clock.
            if count >= PAGE_SAMPLES or timeline != rows[0][1]:
                is_last = False
                break
            skipped = judge(its_run, batch)
            if skipped is None or skipped or not_live:
                for series, sample in self._samples(number, start):
                    was_not_live = sample[3] or sample[1] == UNKNOWN
                    if skipped is None or was_not_live or paths.get(series) in skipped:
                        found[series].append(sample)
                        count += 1
            position = number
            if its_run == run:
                passed_batch = batch - 1  # A gap has a row of its own, with the next one's number.
            give_way()
        if lost_from is not None:
            for (series,) in self._db.execute("SELECT id FROM series WHERE holding").fetchall():
                found[series].insert(0, gap(lost_from))
        page = Page({}, {}, position, passed_batch, is_last)
        for series, samples in found.items():
            path = paths[series]
            if shown := self._resolved(name, path, samples):
                page.samples[path] = [Sample(*sample[:3]) for sample in shown]
                page.newest[path] = shown[-1]
        return page

    def advance(self, name: str, page: Page) -> None:
        """Note that a page has been delivered."""
        self._unsaved[name] = page.position
        for path, sample in page.newest.items():
            self._last_earlier.pop((name, path), None)
            if sample[3]:
                self._last_earlier[name, path] = sample
        if page.samples:
            with database.transaction(self._db):
                # If the limits have overtaken the page meanwhile, that loss is still to be told.
                self._db.execute(
                    "UPDATE cursors SET position = ?1, lost_from = NULL "
                    "WHERE name = ?2 AND position <= ?1",
                    (page.position, name),
                )

    def _place(self, name: str) -> tuple[int, int | None]:
        stored = "SELECT position, lost_from FROM cursors WHERE name = ?"
        position, lost_from = self._db.execute(stored, (name,)).fetchone()
        return max(position, self._unsaved.get(name, 0)), lost_from

    def _samples(self, number: int, start: int) -> list[tuple[int, Stored]]:
        (data,) = self._db.execute("SELECT data FROM journal WHERE id = ?", (number,)).fetchone()
        return list(chunks.journal_samples(self._db, start, data))

    def _resolved(self, name: str, path: str, samples: list[Stored]) -> list[Stored]:
        """Mark the holes between earlier samples, also one that begins in the page before."""
        give_way()
        samples, resolver = in_order(samples), Resolver()
        previous = self._last_earlier.get((name, path))
        if previous and previous[0] < samples[0][0]:
            resolver.last = previous
        return resolver.feed(samples)
