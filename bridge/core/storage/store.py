"""The state in memory, and the files that keep it.

Everything is read and checked once, at the start. After that, reads come from memory, so a disk
that fails later cannot change a value. A commit goes to the database and then to the witness.
Whenever the files are missing, damaged or from release 0.1, they are written anew from memory as
soon as the disk allows it.
"""

import errno
import logging
import os
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from bridge.core.storage import database, directory, loss
from bridge.core.storage.database import FILE_NAME, Head
from bridge.core.storage.directory import LOCK_NAME, DirectoryLock
from bridge.core.storage.loss import Loss
from bridge.core.storage.reader import read_database
from bridge.core.storage.rows import Changes, Rows, checksum, note_changes
from bridge.core.storage.witness import Marks, Witness
from bridge.model import UserError

log = logging.getLogger("state")

NEARLY_FULL = f"the disk is full: less than {directory.RESERVE_BYTES >> 10} KiB are free"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Store:
    """Holds the lock and the files of one state directory. Every call blocks."""

    def __init__(self, folder: Path) -> None:
        """Raises `UserError`, but not for a disk that is full, read-only or damaged."""
        self.path = folder / FILE_NAME
        self.set_aside: Path | None = None
        """A damaged file has been moved to this path since the start."""
        self.fault: str | None = None
        """This says why the disk takes no more, until a commit shows that it does."""
        self._db: sqlite3.Connection | None = None
        self._lock = DirectoryLock(folder)
        try:
            self._load(folder)
        except (OSError, UserError) as error:
            self._lock.release()
            if isinstance(error, OSError):
                raise UserError(f"state_dir: cannot use {folder}: {error.strerror}") from error
            raise
        with suppress(sqlite3.Error):
            self.probe()

    def _load(self, folder: Path) -> None:
        found = read_database(self.path)
        witnesses = Witness.find(folder)
        was_used = (folder / LOCK_NAME).exists() or database.log_of(self.path).exists()
        verdict = loss.judge(self.path, found, witnesses, was_used)
        self.rows = Rows(found.rows)
        self.is_new = not found.exists and not verdict.loss
        """This is true if there was no state at all at this start."""
        self.moved_after = verdict.moved_after
        """If the directory has been copied here, its bridge had stopped at this UTC time."""
        self._head = found.head or Head()
        self._place = directory.place_of(folder)
        self._witness = witnesses[0] if witnesses else None
        self._inode = _inode(self.path)
        self._suspect = bool(found.damage or verdict.loss)
        """If this is true, the present file is kept aside when a new one is written."""
        self._outdated = self._suspect or not found.exists or found.unsealed
        """If this is true, the files must be written anew before the next commit."""
        if self.moved_after is not None:
            self._outdated = True
            log.warning(
                "%s is a copy from a bridge that stopped at %s, and is taken for its newest state",
                folder,
                time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(self.moved_after)),
            )
        if found.unsealed or database.shared_memory_of(self.path).exists():
            self._forget_duties()

        stored = self.rows.notes(loss.OWNER)
        self.marks: Marks = stored.get("marks", {})
        content = self._witness.content if self._witness else None
        if content and (content.serial >= self._head.serial or not verdict.is_current):
            self.marks = content.marks
        if verdict.loss:
            self._record_loss(verdict.loss)
        elif found.damage:
            log.warning("%s is damaged (%s), but nothing in it is lost", self.path, found.damage)
        # An earlier run on a read-only disk may have changed outputs, and left no trace of it.
        new_doubt = not verdict.is_current or directory.is_read_only(folder)
        self.commands_in_doubt = new_doubt or "doubt" in stored
        """What was stored about outputs before this start may be out of date."""
        if self.commands_in_doubt:
            commands = self.rows.table("commanded")
            if commands:
                log.warning("the last commands may be out of date, so outputs start as unknown")
            self.rows.apply(dict.fromkeys(commands) | note_changes(loss.OWNER, {"doubt": True}))
            self._outdated = True

    def _forget_duties(self) -> None:
        """Drop the notes on outputs, because release 0.1 commands them and updates no note."""
        names = self.rows.notes(loss.COMMANDS_OWNER)
        duties = [name for name in names if name.startswith(loss.DUTY_PREFIX)]
        self.rows.apply(note_changes(loss.COMMANDS_OWNER, dict.fromkeys(duties)))
        self._outdated = True

    def end_doubt(self) -> None:
        """Store that the whole site has started, and has dropped its doubtful commands."""
        self.commit(note_changes(loss.OWNER, {"doubt": None}))

    def _record_loss(self, new: Loss) -> None:
        earlier = self.loss
        if earlier and earlier.affects_totals and not new.affects_totals:
            new = msgspec.structs.replace(earlier, reason=f"{earlier.reason}. Later, {new.reason}")
        self.rows.apply(note_changes(loss.OWNER, {"loss": new}))

    @property
    def loss(self) -> Loss | None:
        """Return the loss that has not been dealt with yet."""
        row = self.rows.get(("notes", loss.OWNER, "loss"))
        return msgspec.json.decode(row[0], type=Loss) if row else None

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self.commit({}, self.marks, stopped=time.time())
        self._disconnect()
        self._lock.release()

    def needs_probe(self) -> bool:
        """Whether the disk looks as if it had failed. This writes nothing."""
        folder = self.path.parent
        try:
            unusable = directory.is_nearly_full(folder) or directory.is_read_only(folder)
        except OSError:
            return True
        return unusable or self._files_have_gone()

    def probe(self) -> None:
        """Write something, to learn whether the disk takes it."""
        if self.fault and self._db:
            with suppress(sqlite3.Error):  # This gives the room of the log back to the disk.
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self.commit({})

    def remember(self, marks: Marks) -> None:
        """Note the totals' marks in the witness. They reach the disk with the next commit."""
        self.marks = marks
        if self._witness and not self._outdated:
            with suppress(OSError):
                self._witness.write(self._head.serial, marks, sync=False)

    def commit(
        self,
        changes: Changes,
        marks: Marks | None = None,
        stopped: float | None = None,
        sync: bool = True,
    ) -> None:
        """Write the changes. When the disk fails, this raises `sqlite3.Error` and has no effect.

        Leave out `sync` for changes that a power cut may undo. They then share their write to the
        disk with the next commit, and the witness knows nothing of them.
        """
        sync = sync or self.fault is not None
        if marks is not None:
            changes = changes | note_changes(loss.OWNER, {"marks": marks or None})
        try:
            db, witness = self._open()
            head = self._next_head(changes, stopped, sync)
            database.commit(db, head, changes, sync)
        except OSError as error:
            self.fault = error.strerror or str(error)
            raise sqlite3.OperationalError(self.fault) from error
        except sqlite3.Error as error:
            self.fault = str(error)
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                self._suspect = self._outdated = True
            raise
        self._head = head
        self.rows.apply(changes)
        if marks is not None:
            self.marks = marks
        if not sync:
            return
        try:
            witness.advance(head.serial, self.marks)
            self.fault = NEARLY_FULL if directory.is_nearly_full(self.path.parent) else None
        except OSError as error:
            self.fault = f"{witness.path.name}: {error.strerror}"

    def _next_head(self, changes: Changes, stopped: float | None, sync: bool) -> Head:
        digest = self._head.digest
        for key, row in changes.items():
            old = self.rows.get(key)
            if old is not None:
                digest -= checksum(key, old)
            if row is not None:
                digest += checksum(key, row)
        return msgspec.structs.replace(
            self._head,
            serial=self._head.serial + 1 if sync else self._head.serial,
            digest=digest,
            place=self._place,
            stopped=stopped,
        )

    def _open(self) -> tuple[sqlite3.Connection, Witness]:
        """Bring the files up to date with the memory, if they are not."""
        if self._inode is None and self.path.exists():
            # A disk has been mounted late, for example. Its state must not be overwritten.
            raise OSError(errno.EEXIST, "a state file has appeared since the start: restart")
        if not self._outdated and self._files_have_gone():
            log.warning("the state files have been removed or replaced, so they are written anew")
            self._suspect = self._inode != _inode(self.path)
            self._outdated = True
        if self._outdated or self._witness is None:
            self._witness = self._rewrite()
        if self._db is None:
            self._lock.add_lock_file()
            self._db = database.connect(self.path)
        return self._db, self._witness

    def _files_have_gone(self) -> bool:
        if self._db and not database.log_of(self.path).exists():
            return True
        witness_stands = self._witness is not None and self._witness.path.exists()
        return self._inode != _inode(self.path) or not witness_stands

    def _rewrite(self) -> Witness:
        """Write the files from memory, in an order that a power cut may interrupt anywhere."""
        folder = self.path.parent
        self._disconnect()
        self._lock.acquire()
        if directory.is_nearly_full(folder):
            raise OSError(errno.ENOSPC, NEARLY_FULL)
        if self._witness is None or not self._witness.path.exists():
            self._witness = Witness.create(folder)
        witness = self._witness
        new = self.path.with_name(f"{FILE_NAME}.new")
        serial = max(witness.serial, self._head.serial) + 1
        self.rows.apply(note_changes(loss.OWNER, {"marks": self.marks or None}))
        head = Head(state_id=witness.state_id, serial=serial, witness_created=witness.created())
        head = database.write_whole(new, self.rows, head)
        self._clear_the_way()
        new.rename(self.path)
        self._inode = _inode(self.path)
        database.shared_memory_of(self.path).unlink(missing_ok=True)
        for other in Witness.find(folder):
            if other.path != witness.path:
                other.path.unlink()
        directory.sync_directory(folder)
        self._head = head
        self._suspect = self._outdated = False
        return witness

    def _clear_the_way(self) -> None:
        """Remove the old write-ahead log, which SQLite would apply to the new file."""
        old_log = database.log_of(self.path)
        if self._suspect:
            stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            aside = self.path.with_name(f"{FILE_NAME}.damaged-{stamp}-{os.urandom(3).hex()}")
            if self.path.exists():
                self.set_aside = self.path.rename(aside)
                log.error("the state file gives way to a new one. It is kept as %s", aside)
            if old_log.exists():
                old_log.rename(database.log_of(aside))
        elif self.path.exists() and old_log.exists():
            with closing(database.connect(self.path)) as db:
                db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        old_log.unlink(missing_ok=True)
        directory.sync_directory(self.path.parent)

    def _disconnect(self) -> None:
        if self._db:
            self._db.close()
            self._db = None


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None
