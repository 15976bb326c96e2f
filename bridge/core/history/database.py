"""The history file: its layout, and how it is opened, locked and set aside.

A commit adds one row to `journal`, with the samples of all points, and so writes very few pages.
From time to time the journal is sorted into `chunks`, each of which holds samples of one point
from one quarter of an hour, with a summary. A row stays in the journal until it is in the chunks
and every output's cursor has passed it. The newest row always stays, since it says how far the
history goes.

Two things make the file proof against a wrong host clock:

- `age` counts the seconds for which the history has been recording, on a clock that never steps.
  It alone decides what is old.
- `timeline` rises whenever the host clock has gone back. Samples of different timelines are never
  sorted into one another.
"""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bridge.core.storage.directory import create_file, sync_directory

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"FBhi")
_PAGE_BYTES = 1024
"""Each commit writes whole pages, so small ones spare an SD card."""
_BUSY_TIMEOUT_S = 20.0
_COMPANIONS = ("-wal", "-shm")

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS series (
    id INTEGER PRIMARY KEY,
    path TEXT NOT NULL UNIQUE,
    holding INTEGER NOT NULL DEFAULT 0  -- Its last live sample is not a gap.
);
CREATE TABLE IF NOT EXISTS journal (
    id INTEGER PRIMARY KEY,
    timeline INTEGER NOT NULL,
    start INTEGER NOT NULL,             -- Times are in milliseconds since 1970.
    until INTEGER NOT NULL,
    age REAL NOT NULL,
    run INTEGER NOT NULL,               -- A random number for each start of the bridge.
    batch INTEGER NOT NULL,             -- It counts within the run.
    samples INTEGER NOT NULL,
    not_live INTEGER NOT NULL,          -- Earlier samples and gaps, which no output has shown.
    data BLOB NOT NULL
);
CREATE TABLE IF NOT EXISTS chunks (
    id INTEGER PRIMARY KEY,
    series INTEGER NOT NULL,
    timeline INTEGER NOT NULL,
    first INTEGER NOT NULL,             -- The chunks of a series and timeline never overlap.
    last INTEGER NOT NULL,
    age REAL NOT NULL,
    samples INTEGER NOT NULL,
    summary BLOB NOT NULL,
    data BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS chunks_by_time ON chunks (series, timeline, first);
CREATE INDEX IF NOT EXISTS chunks_by_age ON chunks (age, first);
CREATE TABLE IF NOT EXISTS cursors (
    name TEXT PRIMARY KEY,              -- An output, or '' for the sorting into chunks.
    position INTEGER NOT NULL,          -- The last row of the journal that it has dealt with.
    lost_from INTEGER                   -- Set if rows were deleted before it had read them.
) WITHOUT ROWID;
INSERT OR IGNORE INTO cursors VALUES ('', 0, NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class NewerFormat(OSError):
    """A later release has written the file. It is left as it is."""


class ForeignFile(sqlite3.DatabaseError):
    """The file is a database, but not a history."""


class Head(NamedTuple):
    """How far the history goes, from the newest row of the journal."""

    id: int = 0
    timeline: int = 0
    until: int = 0
    age: float = 0.0


def history_file(state_directory: Path) -> Path:
    return state_directory / "history" / "history.sqlite"


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Make the file if there is none. Raises `OSError` or `sqlite3.Error`."""
    if not path.exists():
        _create(path)
    db = _connect(path, "mode=rw")
    try:
        is_new = not _has_tables(db)
        if is_new:
            db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA secure_delete = OFF")
        if is_new:
            db.executescript(_SCHEMA)
    except (OSError, sqlite3.Error):
        db.close()
        raise
    return db


def open_for_reading(path: Path) -> sqlite3.Connection | None:
    """Give None if nothing has been recorded. Raises `OSError` or `sqlite3.Error`."""
    try:
        path.stat()
    except FileNotFoundError:
        return None
    try:
        return _reader(path, shared=True)
    except sqlite3.OperationalError:
        if is_being_recorded(path):
            raise
        # Sharing needs a file beside the database, which a full or read-only disk cannot give.
        return _reader(path, shared=False)


def _reader(path: Path, shared: bool) -> sqlite3.Connection | None:
    if shared:
        db = _connect(path, "mode=ro")
    elif Path(f"{path}-wal").exists():
        db = _connect(path, "mode=ro&vfs=unix-none")
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
    else:
        db = _connect(path, "immutable=1")
    try:
        if _has_tables(db):
            return db
    except (OSError, sqlite3.Error):
        db.close()
        raise
    db.close()
    return None


def _connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, timeout=_BUSY_TIMEOUT_S)


def _has_tables(db: sqlite3.Connection) -> bool:
    if not db.execute("SELECT 1 FROM sqlite_master").fetchall():
        return False
    if pragma(db, "application_id") != _APPLICATION_ID:
        raise ForeignFile("it is not a history file")
    if (version := pragma(db, "user_version")) > FORMAT:
        raise NewerFormat(f"it has format {version}, and this release knows only format {FORMAT}")
    db.execute("PRAGMA temp_store = MEMORY")
    return True


def _create(path: Path) -> None:
    folder = path.parent
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True, mode=0o750)
        if os.geteuid() == 0:
            # An import under sudo must leave nothing that the service cannot write.
            owner = folder.parent.stat()
            with suppress(OSError):
                os.chown(folder, owner.st_uid, owner.st_gid)
        sync_directory(folder.parent)
    with suppress(FileExistsError):
        os.close(create_file(path))
    sync_directory(folder)


def pragma(db: sqlite3.Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])


def used_bytes(db: sqlite3.Connection) -> int:
    """The size of the file without its free pages."""
    return (pragma(db, "page_count") - pragma(db, "freelist_count")) * pragma(db, "page_size")


def size_on_disk(path: Path) -> int:
    total = 0
    for ending in ("", *_COMPANIONS):
        with suppress(OSError):
            total += os.stat(f"{path}{ending}").st_size
    return total


def read_head(db: sqlite3.Connection) -> Head:
    newest = "SELECT id, timeline, until, age FROM journal ORDER BY id DESC LIMIT 1"
    return Head(*db.execute(newest).fetchone() or ())


def sorted_up_to(db: sqlite3.Connection) -> int:
    """The last row of the journal whose samples are in the chunks."""
    row = db.execute("SELECT position FROM cursors WHERE name = ''").fetchone()
    return int(row[0]) if row else 0


def series_number(db: sqlite3.Connection, path: str) -> int:
    db.execute("INSERT OR IGNORE INTO series (path) VALUES (?)", (path,))
    return int(db.execute("SELECT id FROM series WHERE path = ?", (path,)).fetchone()[0])


@contextmanager
def transaction(db: sqlite3.Connection, writing: bool = True) -> Iterator[None]:
    db.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def is_damage(error: BaseException) -> bool:
    """Tell a damaged file from a disk that is full, slow or read-only."""
    if isinstance(error, ForeignFile):
        return True
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # The statements are fixed, so a plain error or a broken constraint comes from the file too.
    return code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_ERROR,
        sqlite3.SQLITE_CONSTRAINT,
    )


def set_aside(path: Path) -> Path:
    """Rename a damaged file, and return its new path. Raises `OSError`."""
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    aside, number = path.with_name(f"damaged-{stamp}.sqlite"), 1
    while aside.exists():
        number += 1
        aside = path.with_name(f"damaged-{stamp}-{number}.sqlite")
    for ending in (*_COMPANIONS, ""):
        with suppress(FileNotFoundError):
            os.rename(f"{path}{ending}", f"{aside}{ending}")
    return aside


def lock_for_recording(path: Path) -> int:
    """Show readers that a bridge is recording, until the returned descriptor is closed."""
    handle = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    with suppress(OSError):  # NFS cannot lock a directory. Readers then see a gap at the very end.
        fcntl.flock(handle, fcntl.LOCK_EX)
    return handle


def is_being_recorded(path: Path) -> bool:
    try:
        handle = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(handle)
    return False
