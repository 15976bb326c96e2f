"""The SQLite file in which everything that outlives a restart is kept. Every call blocks."""

import fcntl
import logging
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from bridge.model import UserError, Value

log = logging.getLogger("state")

FILE_NAME = "fieldbridge.sqlite"
SCHEMA_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE commanded (
    device TEXT, source TEXT, identity TEXT NOT NULL, raw TEXT NOT NULL, utc REAL NOT NULL,
    PRIMARY KEY (device, source)
);
CREATE TABLE notes (bus TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (bus, key));
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT, device TEXT NOT NULL, payload TEXT NOT NULL
);
CREATE TABLE last_events (device TEXT PRIMARY KEY, count INTEGER NOT NULL, payload TEXT NOT NULL);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_JSON_COLUMNS = {
    "commanded": "raw",
    "notes": "value",
    "outbox": "payload",
    "last_events": "payload",
}
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class InUse(UserError):
    """A bridge is running on this state directory."""


class Command(NamedTuple):
    identity: str
    raw: Value
    utc: float


class Outgoing(NamedTuple):
    number: int
    device: str
    """As `bus/device`."""
    payload: str


class _Damaged(Exception):
    pass


class StateFile:
    """Raises `sqlite3.Error` when the disk fails; a call then has no effect."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self.set_aside: Path | None = None
        """Where a damaged file was moved at this start."""
        try:
            directory.mkdir(parents=True, exist_ok=True, mode=0o750)
            self._lock = os.open(directory / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise UserError(f"state_dir: cannot use {directory}: {error.strerror}") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._db = self._open_or_replace()
        except BlockingIOError:
            os.close(self._lock)
            raise InUse(f"another bridge is running with the state in {directory}") from None
        except (sqlite3.Error, OSError) as error:
            os.close(self._lock)
            raise UserError(f"cannot use the state file {self.path}: {error}") from error
        except UserError:
            os.close(self._lock)
            raise

    def _open_or_replace(self) -> sqlite3.Connection:
        try:
            return self._open()
        except _Damaged as damage:
            stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            aside = self.path.with_name(f"{FILE_NAME}.damaged-{stamp}-{os.urandom(3).hex()}")
            for suffix in ("-wal", ""):
                if (part := Path(f"{self.path}{suffix}")).exists():
                    part.rename(f"{aside}{suffix}")
            self.set_aside = aside
            log.error(
                "the state file is damaged (%s). It is kept as %s. Starting without energy "
                "totals, last commands and undelivered events",
                damage,
                aside,
            )
            return self._open()

    def _open(self) -> sqlite3.Connection:
        if self.path.exists():
            try:
                self._examine()
            except sqlite3.OperationalError:
                self._examine(without_room=True)
        db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        # Exclusive locking needs no shared-memory file, which a full disk could not give.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        if db.execute("PRAGMA user_version").fetchone()[0] == 0:
            db.executescript(_SCHEMA)
        return db

    def _examine(self, without_room: bool = False) -> None:
        """Read-only, so that a file that is refused or set aside stays as it was found."""
        uri = f"{self.path.absolute().as_uri()}?mode=ro"
        db = sqlite3.connect(uri + "&vfs=unix-none" * without_room, uri=True)
        try:
            if without_room:
                # A reader needs a shared-memory file unless its lock is exclusive, which a
                # read-only one can be only if SQLite does no locking. The directory's lock holds.
                db.execute("PRAGMA locking_mode = EXCLUSIVE")
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version > SCHEMA_VERSION:
                raise UserError(
                    f"{self.path} is from a newer Fieldbridge (format {version}; this release "
                    f"reads up to {SCHEMA_VERSION}). Upgrade, or move the file away"
                )
            if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise _Damaged(" ".join(verdict.split()))
            if version < 1 and db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise _Damaged("it has tables, but no format number")
            for table, column in _JSON_COLUMNS.items() if version else ():
                for (text,) in db.execute(f"SELECT CAST({column} AS BLOB) FROM {table}"):
                    msgspec.json.decode(text)
        except (msgspec.DecodeError, UnicodeError, TypeError) as error:
            raise _Damaged(f"a stored value cannot be read: {error}") from error
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE:
                raise _Damaged(str(error)) from error
            raise
        finally:
            db.close()

    def close(self) -> None:
        self._db.close()
        os.close(self._lock)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        self._db.execute("BEGIN IMMEDIATE")
        try:
            yield self._db
            self._db.execute("COMMIT")
        finally:
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")

    def probe(self) -> None:
        """Write something, to learn whether the disk takes it."""
        with self._transaction() as db:
            db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")

    def commands(self) -> dict[tuple[str, str], Command]:
        """By `bus/device` and source."""
        rows = self._db.execute("SELECT device, source, identity, raw, utc FROM commanded")
        return {(d, s): Command(i, msgspec.json.decode(raw), utc) for d, s, i, raw, utc in rows}

    def set_commands(self, commands: Mapping[tuple[str, str], Command | None]) -> None:
        with self._transaction() as db:
            for key, command in commands.items():
                if command is None:
                    db.execute("DELETE FROM commanded WHERE device = ? AND source = ?", key)
                else:
                    row = (*key, command.identity, _json(command.raw), command.utc)
                    db.execute("REPLACE INTO commanded VALUES (?, ?, ?, ?, ?)", row)

    def notes(self, bus: str) -> dict[str, Any]:
        rows = self._db.execute("SELECT key, value FROM notes WHERE bus = ?", (bus,))
        return {key: msgspec.json.decode(value) for key, value in rows}

    def store(
        self,
        bus: str,
        notes: Mapping[str, Any],
        event: tuple[str, str] | None = None,
        drop_oldest: bool = False,
    ) -> None:
        """Notes, and an event's `bus/device` and payload: all of it or nothing."""
        with self._transaction() as db:
            for key, value in notes.items():
                if value is None:
                    db.execute("DELETE FROM notes WHERE bus = ? AND key = ?", (bus, key))
                else:
                    db.execute("REPLACE INTO notes VALUES (?, ?, ?)", (bus, key, _json(value)))
            if drop_oldest:
                db.execute("DELETE FROM outbox WHERE number = (SELECT min(number) FROM outbox)")
            if event:
                db.execute("INSERT INTO outbox (device, payload) VALUES (?, ?)", event)
                db.execute(
                    "INSERT INTO last_events VALUES (?, 1, ?) ON CONFLICT (device) "
                    "DO UPDATE SET count = count + 1, payload = excluded.payload",
                    event,
                )

    def last_events(self) -> dict[str, tuple[int, str]]:
        """How many events each `bus/device` has had, and its last."""
        rows = self._db.execute("SELECT device, count, payload FROM last_events")
        return {device: (count, payload) for device, count, payload in rows}

    def outbox_size(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM outbox").fetchone()[0])

    def outbox(self, after: int, limit: int) -> list[Outgoing]:
        query = "SELECT * FROM outbox WHERE number > ? ORDER BY number LIMIT ?"
        return [Outgoing(*row) for row in self._db.execute(query, (after, limit))]

    def delivered(self, up_to: int) -> int:
        """Returns how many events have left the outbox."""
        with self._transaction() as db:
            return db.execute("DELETE FROM outbox WHERE number <= ?", (up_to,)).rowcount

    def remove_events(self, numbers: Iterable[int]) -> int:
        """Returns how many events have left the outbox."""
        with self._transaction() as db:
            rows = [(number,) for number in numbers]
            return db.executemany("DELETE FROM outbox WHERE number = ?", rows).rowcount


def _json(value: Any) -> str:
    return msgspec.json.encode(value).decode()
