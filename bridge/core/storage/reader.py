"""Reads a database without changing it, and keeps only the rows that can be vouched for."""

import functools
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from bridge.core.storage import database, write_ahead_log
from bridge.core.storage.database import CHANGED, FORMAT, HEAD, Head, seal_name
from bridge.core.storage.rows import TABLES, Key, Row, checksum
from bridge.model import UserError

_HIGHEST_PLAUSIBLE_FORMAT = 99
"""A format number above this is damage, and not the work of a newer release."""
_SCHEMA_QUERY = "SELECT type, name, tbl_name, sql FROM sqlite_master"


@dataclass
class DatabaseContents:
    """What was found in a database file."""

    exists: bool = True
    rows: dict[Key, Row] = field(default_factory=dict)
    head: Head | None = None
    """There is no head if the file is from release 0.1, or if the head is damaged."""
    damage: str | None = None
    """This is the first thing that was wrong with the file. All rows may be right nevertheless."""
    lost: Counter[str] | None = None
    """Each table has lost this many rows. It is None if that cannot be known."""
    unsealed: bool = False
    """This is true if release 0.1 has written to the file."""


def read_database(path: Path) -> DatabaseContents:
    """Read a file. Raises `UserError` if it is from a newer release, or may not be read."""
    try:
        with path.open("rb") as file:
            if not file.read(1):
                return DatabaseContents(damage="it is empty")
    except FileNotFoundError:
        return DatabaseContents(exists=False)
    except (PermissionError, IsADirectoryError) as error:
        raise UserError(f"cannot use the state file {path}: {error.strerror}") from error
    except OSError as error:
        return DatabaseContents(damage=error.strerror)
    with closing(_connect(path)) as db:
        return _Reader(db).read(path)


def _connect(path: Path) -> sqlite3.Connection:
    # An ordinary reader needs a shared-memory file, which a full or read-only disk cannot give.
    # Without a log the file can be read as it stands. With one, the reader needs an exclusive
    # lock, which it can have only if SQLite does no locking. The directory's lock holds instead.
    log = database.log_of(path)
    options = "vfs=unix-none" if log.exists() and log.stat().st_size else "immutable=1"
    try:
        db = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&{options}", uri=True)
    except sqlite3.Error as error:
        raise UserError(f"cannot use the state file {path}: {error}") from error
    db.text_factory = lambda data: data.decode(errors="replace")
    return db


class _Reader:
    """Reads on past damage, and remembers the first that it finds."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._found = DatabaseContents()

    def read(self, path: Path) -> DatabaseContents:
        self._query("PRAGMA locking_mode = EXCLUSIVE")
        for (version,) in self._query("PRAGMA user_version"):
            if FORMAT < version <= _HIGHEST_PLAUSIBLE_FORMAT:
                raise UserError(
                    f"{path} is from a newer Fieldbridge (format {version}; this release reads "
                    f"up to {FORMAT}). Upgrade, or move the file away"
                )
            if version != FORMAT:
                self._damaged("its format number is wrong")
        for (verdict,) in self._query("PRAGMA integrity_check(1)"):
            if verdict != "ok":
                self._damaged(" ".join(verdict.split()))
        # This makes SQLite read what is left of a file that is cut short or has a bad schema.
        self._query("PRAGMA writable_schema = ON")
        schema = set(self._query(_SCHEMA_QUERY))
        rows = self._rows()
        if any(kind == "trigger" or name == "seals" for kind, name, _, _ in schema):
            if schema != _expected_schema():
                self._damaged("its tables are not as they were made")
            self._check_seals(rows)
        else:
            self._trust_if_intact(rows, database.log_of(path))
        return self._found

    def _damaged(self, how: str) -> None:
        self._found.damage = self._found.damage or how

    def _query(self, sql: str) -> list[Any]:
        found = []
        try:
            for row in self._db.execute(sql):
                found.append(row)  # The rows before a damaged page are wanted too.
        except (sqlite3.Error, UnicodeError, MemoryError) as error:
            self._damaged(str(error) or "it cannot be read")
        return found

    def _rows(self) -> dict[Key, Row]:
        rows = {}
        for table, columns in TABLES.items():
            names = ", ".join(columns.keys + columns.values)
            keys = len(columns.keys)
            for row in self._query(f"SELECT {names} FROM {table} NOT INDEXED"):
                rows[table, *row[:keys]] = row[keys:]
        return rows

    def _trust_if_intact(self, rows: dict[Key, Row], log: Path) -> None:
        """A file of release 0.1 has no checksums, so any damage leaves all of it in doubt."""
        if not all(is_well_formed(key, row) for key, row in rows.items()):
            self._damaged("a stored value cannot be read")
        if log.exists() and write_ahead_log.hides_commits(log.read_bytes()):
            self._damaged("its write-ahead log has commits that cannot be read")
        if not self._found.damage:
            self._found.rows = rows
            self._found.lost = Counter()
            self._found.unsealed = True

    def _check_seals(self, rows: dict[Key, Row]) -> None:
        """Keep the rows whose checksums are right, and count the others."""
        found = self._found
        seals = {row[0]: row[1:] for row in self._query("SELECT name, checksum, remark FROM seals")}
        found.head = head = _head(*seals.pop(HEAD, (None, None)))
        sums = {key: checksum(key, row) for key, row in rows.items()}
        missing = {name for name, (_, remark) in seals.items() if remark != CHANGED}
        found.unsealed = len(missing) < len(seals)
        for key, row in rows.items():
            stated, remark = seals.get(seal_name(key), (None, None))
            if stated == sums[key] or (remark == CHANGED and is_well_formed(key, row)):
                found.rows[key] = row
                missing.discard(seal_name(key))
            else:
                missing.add(seal_name(key))
        sealed = sum(stated for stated, _ in seals.values() if isinstance(stated, int))
        if missing or not head or head.digest != sealed:
            self._damaged("its checksums do not match")
        if head and head.digest == sum(sums.values()):
            # Every row is right, whatever has happened to the seals.
            found.rows = rows
            found.lost = Counter()
        elif head and head.digest == sealed:
            named = {name for name in missing if isinstance(name, str) and name in seals}
            found.lost = Counter(name.partition(" ")[0] for name in named)
            if not missing <= named or not found.lost.keys() <= TABLES.keys():
                found.lost = None


def _head(stated: object, text: object) -> Head | None:
    if isinstance(text, str) and stated == checksum(text):
        return msgspec.json.decode(text, type=Head)
    return None


def is_well_formed(key: Key, row: Row) -> bool:
    """Whether each column has its type, and the JSON can be decoded."""
    columns = TABLES[key[0]]
    values = dict(zip(columns.keys + columns.values, key[1:] + row, strict=True))
    types = {"number": int, "count": int, "utc": float}
    if not all(isinstance(value, types.get(name, str)) for name, value in values.items()):
        return False
    try:
        msgspec.json.decode(values[columns.json])
    except (ValueError, RecursionError):
        return False
    return True


@functools.cache
def _expected_schema() -> set[Any]:
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(database.SCHEMA)
        return set(db.execute(_SCHEMA_QUERY))
