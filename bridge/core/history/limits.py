"""How much history is kept, and how the oldest goes."""

import os
import sqlite3
from pathlib import Path
from typing import NamedTuple

from bridge.core.history import database
from bridge.core.history.chunks import SLOT_MS
from bridge.core.history.threads import give_way

MEGABYTE = 1_000_000
LEAST_RESERVE_BYTES = 1_600_000
MOST_RESERVE_BYTES = 64 * MEGABYTE
_MOST_HEADROOM_BYTES = 8 * MEGABYTE
_MOST_DELETIONS_AT_ONCE = 20_000
_MOST_PAGES_RETURNED_AT_ONCE = 2000


class Limits(NamedTuple):
    """The `history` block's `keep`, in seconds, and `max_size`, in bytes."""

    keep: float
    max_size: int

    @property
    def step(self) -> float:
        """The journal is sorted at least this often, and old history goes in steps of this size."""
        return min(SLOT_MS / 1000, self.keep / 10)

    @property
    def target_bytes(self) -> int:
        """What the data may take. The rest is for the write-ahead log and for sorting."""
        return self.max_size - min(self.max_size // 3, _MOST_HEADROOM_BYTES)


class NoRoom(OSError):
    """What is left of the disk is kept for totals and events."""


def within_the_disk(limits: Limits, path: Path) -> Limits:
    """Lower `max_size` so that the history leaves the disk's reserve alone. Raises `NoRoom`.

    A history that has itself grown up to the reserve goes on, and its oldest part makes room. If
    something else has filled the disk, recording pauses, and what has been recorded stays.
    """
    status = os.statvfs(path.parent)
    if not status.f_blocks:  # A file system without a size, such as ramfs, reports no blocks.
        return limits
    quarter = status.f_blocks * status.f_frsize // 4
    reserve = min(max(quarter, LEAST_RESERVE_BYTES), MOST_RESERVE_BYTES)
    free, size = status.f_bavail * status.f_frsize, database.size_on_disk(path)
    if free < reserve / 2 or (free < reserve and size < reserve):
        raise NoRoom(
            f"the disk is nearly full, and its last {reserve / MEGABYTE:.1f} MB are left for "
            "totals and events"
        )
    return limits._replace(max_size=min(limits.max_size, size + max(0, free - reserve)))


def delete_the_oldest(db: sqlite3.Connection, limits: Limits, age: float) -> int:
    """Apply both limits, within a transaction. Returns how many samples an output has lost."""
    too_old = age - limits.keep - limits.step
    last_deletable = min(database.sorted_up_to(db), database.read_head(db).id - 1)
    lost = 0
    for _ in range(_MOST_DELETIONS_AT_ONCE):
        chunk = db.execute("SELECT age, id FROM chunks ORDER BY age, first LIMIT 1").fetchone()
        row = db.execute(
            "SELECT age, id, start, samples FROM journal WHERE id <= ? ORDER BY id LIMIT 1",
            (last_deletable,),
        ).fetchone()
        row_goes_first = row is not None and (chunk is None or row[0] <= chunk[0])
        oldest = row if row_goes_first else chunk
        if oldest is None:
            break
        if oldest[0] >= too_old and database.used_bytes(db) <= limits.target_bytes:
            break
        if row_goes_first:
            lost += _delete_from_journal(db, *row[1:])
        else:
            db.execute("DELETE FROM chunks WHERE id = ?", (chunk[1],))
        give_way()
    return lost


def _delete_from_journal(db: sqlite3.Connection, number: int, start: int, samples: int) -> int:
    db.execute("DELETE FROM journal WHERE id = ?", (number,))
    overtaken = db.execute(
        "UPDATE cursors SET position = ?, lost_from = coalesce(lost_from, ?) WHERE position < ?",
        (number, start, number),
    )
    return samples if overtaken.rowcount else 0


def shrink(db: sqlite3.Connection, limits: Limits) -> None:
    """Give free pages back to the disk while the file is larger than `max_size` allows."""
    page_bytes = database.pragma(db, "page_size")
    allowed = (limits.max_size + limits.target_bytes) // 2 // page_bytes
    excess = min(database.pragma(db, "page_count") - allowed, database.pragma(db, "freelist_count"))
    if excess > 0:
        db.executescript(f"PRAGMA incremental_vacuum({min(excess, _MOST_PAGES_RETURNED_AT_ONCE)})")
