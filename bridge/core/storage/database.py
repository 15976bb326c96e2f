"""The layout of the SQLite file, and writing to it.

The four data tables are those of format 1, so release 0.1 can still use the file. The table `seals`
is added. It has a checksum for each row, and one head that says which commit the file is at and
what all checksums add up to. Release 0.1 knows nothing of seals, so triggers mark the seal of each
row that it changes, and such a row is not taken for a damaged one.
"""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec

from bridge.core.storage.directory import create_file
from bridge.core.storage.rows import TABLES, Changes, Key, Rows, checksum, to_json

FILE_NAME = "fieldbridge.sqlite"
FORMAT = 1
HEAD = "~head"
CHANGED = "changed without a seal"
_PAGE_BYTES = 512
"""Each commit writes whole pages, so small ones spare an SD card. An older file keeps its own."""
_CHECKPOINT_BYTES = 1024 * 1024
"""The write-ahead log stays near this size."""

_TABLES = """
CREATE TABLE commanded (
    device TEXT, source TEXT, identity TEXT NOT NULL, raw TEXT NOT NULL, utc REAL NOT NULL,
    PRIMARY KEY (device, source)
);
CREATE TABLE notes (bus TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (bus, key));
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT, device TEXT NOT NULL, payload TEXT NOT NULL
);
CREATE TABLE last_events (device TEXT PRIMARY KEY, count INTEGER NOT NULL, payload TEXT NOT NULL);
CREATE TABLE seals (name TEXT PRIMARY KEY, checksum INTEGER, remark TEXT) WITHOUT ROWID;
"""


class Head(msgspec.Struct, frozen=True):
    """Which state the file holds, and how far it has come."""

    version: int = 1
    state_id: str = ""
    serial: int = 0
    """The serial number grows by one with each commit that is synced."""
    witness_created: int | None = None
    """The witness file was created at this time. A copy of the witness has another time."""
    digest: int = 0
    """The checksums of all rows add up to this."""
    place: str = ""
    """This is a hash of the machine and the path at which the last commit was made."""
    stopped: float | None = None
    """If the last commit was that of an orderly stop, this is its UTC time."""


def seal_name(key: Key) -> str:
    return " ".join(map(str, key))


def _trigger(table: str, action: str) -> str:
    """Return the SQL of a trigger that marks the seal of a row which release 0.1 changes."""
    row = "OLD" if action == "DELETE" else "NEW"
    name = " || ' ' || ".join([f"'{table}'", *(f"{row}.{key}" for key in TABLES[table].keys)])
    if action == "DELETE":
        first = f"DELETE FROM seals WHERE name = {name} AND checksum = 0"
    else:
        first = (
            f"INSERT INTO seals SELECT {name}, 0, '' "
            f"WHERE NOT EXISTS (SELECT 1 FROM seals WHERE name = {name})"
        )
    return (
        f"CREATE TRIGGER {table}_{action.lower()} AFTER {action} ON {table} BEGIN {first}; "
        f"UPDATE seals SET remark = '{CHANGED}' WHERE name = {name}; END;\n"
    )


SCHEMA = _TABLES + "".join(
    _trigger(table, action) for table in TABLES for action in ("INSERT", "UPDATE", "DELETE")
)


def connect(path: Path) -> sqlite3.Connection:
    """Open an existing file for writing."""
    uri = f"{path.absolute().as_uri()}?mode=rw"
    db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    try:
        # Exclusive locking needs no shared-memory file, which a full disk could not give.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("PRAGMA temp_store = MEMORY")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        (page_bytes,) = db.execute("PRAGMA page_size").fetchone()
        db.execute(f"PRAGMA wal_autocheckpoint = {_CHECKPOINT_BYTES // page_bytes}")
    except sqlite3.Error:
        db.close()
        raise
    return db


def commit(db: sqlite3.Connection, head: Head, changes: Changes, sync: bool = True) -> None:
    """Write the changes with their seals and the new head: all of it or nothing.

    Without `sync`, a power cut can undo the commit, until the next one that has it.
    """
    db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
    db.execute("BEGIN IMMEDIATE")
    try:
        for key, row in changes.items():
            table = key[0]
            columns = TABLES[table]
            where = " AND ".join(f"{column} = ?" for column in columns.keys)
            if row is None:
                db.execute(f"DELETE FROM {table} WHERE {where}", key[1:])
                db.execute("DELETE FROM seals WHERE name = ?", (seal_name(key),))
                continue
            # An update leaves the index alone, and so writes one page fewer than REPLACE.
            values = ", ".join(f"{column} = ?" for column in columns.values)
            update = f"UPDATE {table} SET {values} WHERE {where}"
            if not db.execute(update, row + key[1:]).rowcount:
                marks = ", ".join("?" for _ in key[1:] + row)
                db.execute(f"INSERT INTO {table} VALUES ({marks})", key[1:] + row)
            db.execute("REPLACE INTO seals VALUES (?, ?, '')", (seal_name(key), checksum(key, row)))
        text = to_json(head)
        db.execute("REPLACE INTO seals VALUES (?, ?, ?)", (HEAD, checksum(text), text))
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def write_whole(path: Path, rows: Rows, head: Head) -> Head:
    """Write a complete new file, and wait until it is on disk. Returns its head."""
    head = msgspec.structs.replace(head, digest=sum(checksum(*each) for each in rows))
    path.unlink(missing_ok=True)
    handle = create_file(path)
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            # Nobody uses the file before it is complete, so it needs no journal.
            db.execute("PRAGMA journal_mode = MEMORY")
            db.execute("PRAGMA temp_store = MEMORY")
            db.executescript(f"BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT;")
            commit(db, head, dict(rows))
            # Switching later would change the file in place, which a power cut could tear.
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            db.execute("PRAGMA journal_mode = WAL")
        os.fsync(handle)
    except (sqlite3.Error, OSError):
        path.unlink(missing_ok=True)
        raise
    finally:
        os.close(handle)
    return head


def shared_memory_of(path: Path) -> Path:
    """Return the path of a file that release 0.1 leaves at each start, and this one never."""
    return path.with_name(f"{path.name}-shm")


def log_of(path: Path) -> Path:
    """Return the path of the write-ahead log of a database."""
    return path.with_name(f"{path.name}-wal")
