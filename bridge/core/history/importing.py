"""Adds old samples to the history file from outside the bridge, which may be running."""

import itertools
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from bridge.core.history import chunks, database
from bridge.core.history.limits import Limits, within_the_disk
from bridge.core.history.reader import HistoryError
from bridge.core.history.samples import Stored

_SAMPLES_AT_ONCE = 50_000
"""A running bridge cannot commit while these are stored."""


def import_samples(path: Path, limits: Limits, samples: Iterable[tuple[str, Stored]]) -> int:
    """Store earlier samples by point, and return their number. Raises `HistoryError`.

    They count as recorded now, so `keep` runs from the import. Nothing is deleted to make room.
    """
    remaining, count = iter(samples), 0
    try:
        with closing(database.open_for_writing(path)) as db:
            while some := list(itertools.islice(remaining, _SAMPLES_AT_ONCE)):
                with database.transaction(db):
                    _store(db, some)
                    if database.used_bytes(db) > within_the_disk(limits, path).target_bytes:
                        raise HistoryError(
                            f"the history is full after {count:,} of these values. Raise "
                            "history.max_size or make room on the disk, and import them again"
                        )
                count += len(some)
    except (OSError, sqlite3.Error) as error:
        raise HistoryError(f"cannot write {path}: {error}") from error
    return count


def _store(db: sqlite3.Connection, samples: list[tuple[str, Stored]]) -> None:
    head = database.read_head(db)
    by_path: defaultdict[str, list[Stored]] = defaultdict(list)
    for path, sample in samples:
        by_path[path].append(sample)
    for path, its_samples in by_path.items():
        series = database.series_number(db, path)
        chunks.add_samples(db, series, head.timeline, its_samples, head.age, head.age)
