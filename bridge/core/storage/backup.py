"""Backup files. A backup is a complete state file, with checksums and without a log."""

import sqlite3
from pathlib import Path

from bridge.core.storage import database
from bridge.core.storage.database import FILE_NAME, Head
from bridge.core.storage.directory import sync_directory
from bridge.core.storage.reader import read_database
from bridge.core.storage.rows import Rows
from bridge.model import UserError

_SQLITE_HEADER = b"SQLite format 3\0"


def write_backup(path: Path, rows: Rows) -> None:
    """An earlier backup is replaced only once the new one is on disk. Raises `UserError`."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        if path.exists():
            with path.open("rb") as file:
                is_database = file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
            head = read_database(path).head if is_database else None
            if not head or head.state_id != "backup":
                raise UserError(f"{path} exists and is no backup, so it is not overwritten")
        database.write_whole(partial, rows, Head(state_id="backup"))
        partial.rename(path)
        sync_directory(path.parent)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error
    except sqlite3.Error as error:
        raise UserError(f"cannot write {path}: {error}") from error


def read_backup(path: Path) -> Rows:
    """Read a backup, or a copy of a state file or a state directory. Raises `UserError`."""
    file = path / FILE_NAME if path.is_dir() else path
    found = read_database(file)
    if not found.exists:
        raise UserError(f"there is no backup {file}")
    if found.lost is None or found.lost:
        raise UserError(f"{file} is damaged or is no backup ({found.damage})")
    return Rows(found.rows)
