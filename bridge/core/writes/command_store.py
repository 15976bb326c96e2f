"""What the write path keeps across a restart: last commands, and notes of its own.

Saving runs behind the writes, so the state file may lag. Two small files say when it does:

- `commands-under-way` exists from the start to a clean stop. It lists the outputs whose stored
  command is out of date, and is written before the bus gets a new value. After a crash those
  outputs start as unknown. It is not synced, so a power cut can lose its last change, and the
  next start says so.
- `commands-not-saved` exists while the state file refuses writes. It is empty, because a full
  disk can still take an empty file. All outputs then start as unknown.
"""

import asyncio
import logging
import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import anyio
import msgspec

from bridge.core.storage.async_store import RETRY_S, Disk, DiskError
from bridge.core.storage.loss import COMMANDS_OWNER
from bridge.core.storage.rows import checksum
from bridge.core.storage.state_file import LastCommand, StateFile
from bridge.model import Value, Wakeup

log = logging.getLogger("state")

VERSION = 1
"""Each note has this version, and so has the list of lagging outputs."""
DOUBT_FILE = "commands-not-saved"
LAGGING_FILE = "commands-under-way"
_FILE_WAIT_S = 1.0

OutputKey = tuple[str, str]
"""An output is known by its `bus/device` and its source."""
Note = dict[str, Any]


class _Lagging(msgspec.Struct):
    """The content of the file `commands-under-way`."""

    version: int
    outputs: list[OutputKey]
    checksum: int


class CommandStore:
    """Holds the stored state in memory, and writes to the disk only what has changed."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._doubt_file = disk.file.path.with_name(DOUBT_FILE)
        self._lagging_file = disk.file.path.with_name(LAGGING_FILE)
        self._commands = dict(disk.file.commands())
        self.notes: dict[str, Note] = {
            key: note
            for key, note in disk.file.notes(COMMANDS_OWNER).items()
            if isinstance(note, dict) and note.get("version") == VERSION
        }
        self.lost: set[OutputKey] = set()
        """The last commands of these outputs were not saved before this start."""
        self.all_lost = disk.file.commands_in_doubt or os.path.exists(self._doubt_file)
        """This is true if any output may have had a command that was not saved."""
        self.listed: Future[None] | None = None
        """This future is done when the list of lagging outputs is up to date."""
        self._unsaved_commands: dict[OutputKey, LastCommand | None] = {}
        self._unsaved_notes: dict[str, Note | None] = {}
        self._stored_notes = set(self.notes)
        """The file may have notes with these keys."""
        self._unsaved_outputs: set[OutputKey] = set()
        self._waiters: list[asyncio.Future[bool]] = []
        self._lagging: frozenset[OutputKey] = frozenset()
        self._due = False
        self._changed = Wakeup()
        self._thread = ThreadPoolExecutor(1, "commands")
        self._recover()

    def _recover(self) -> None:
        """Drop the stored commands that the last run may have left out of date."""
        crashed = os.path.exists(self._lagging_file)
        listed = self._read_list() if crashed else []
        if self.all_lost and self._commands:
            log.warning("the last commands could not be saved, so outputs start as unknown")
        elif crashed and self._commands:
            log.warning(
                "the bridge did not stop cleanly. Outputs whose last command was not saved "
                "start as unknown (%d). After a power cut, an assumed value may be older "
                "than a command of the last moments",
                len(self._commands if listed is None else listed),
            )
        if listed is None:
            self.all_lost = True
        self.lost = set(listed or ())
        if self.all_lost:
            self.lost.update(self._commands)
        for key in self.lost:
            self.set_command(key, None)
            self.mark_lagging(key)

    def _read_list(self) -> list[OutputKey] | None:
        """Return the lagging outputs of the last run, or None if the list is damaged."""
        try:
            found = msgspec.json.decode(self._lagging_file.read_bytes(), type=_Lagging)
        except (OSError, ValueError):
            return None
        return found.outputs if found.checksum == checksum(found.version, found.outputs) else None

    def command(self, key: OutputKey, identity: str) -> LastCommand | None:
        """Return the last command, or None if there is none or it went to another device."""
        command = self._commands.get(key)
        return command if command and command.identity == identity else None

    def keep_command(self, key: OutputKey, identity: str, raw: Value, utc: float) -> None:
        """Store a command. A repeated one keeps its first time in the file, to spare the disk."""
        stored = self.command(key, identity)
        if stored is None or stored.raw != raw:
            self.set_command(key, LastCommand(identity, raw, utc))

    def set_command(self, key: OutputKey, command: LastCommand | None) -> None:
        older = self._commands.pop(key, None)
        if command:
            self._commands[key] = command
        if command != older:
            self._unsaved_commands[key] = command
            self._save_soon()
            if older:
                self.mark_lagging(key)

    def mark_lagging(self, key: OutputKey) -> None:
        """Note that what the file holds of this output is out of date until the next save."""
        self._unsaved_outputs.add(key)
        if key not in self._lagging:
            self._list(self._lagging | {key})

    def set_note(self, key: str, fields: Note | None, *, lazily: bool = False) -> None:
        """Store or delete a note. With `lazily`, it waits for the next save or for the stop."""
        note = None if fields is None else fields | {"version": VERSION}
        if note == self.notes.get(key):
            return
        if note is None:
            del self.notes[key]
        else:
            self.notes[key] = note
        if note is None and key not in self._stored_notes:
            self._unsaved_notes.pop(key, None)
            return
        self._unsaved_notes[key] = note
        if not lazily:
            self._save_soon()

    def save(self) -> asyncio.Future[bool]:
        """Return a future that gives True once all changes are saved, or False if that fails."""
        waiter: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waiters = [each for each in self._waiters if not each.done()]
        self._waiters.append(waiter)
        self._save_soon()
        return waiter

    async def run(self) -> None:
        """Save what changes, until cancelled."""
        # The buses of this start have been added, so a reload finds nothing in doubt.
        self.lost = set()
        self.all_lost = False
        self._list(self._lagging)
        try:
            while True:
                if not self._due:
                    await self._changed.wait()
                elif not await self._flush():
                    await anyio.sleep(RETRY_S)
        finally:
            with anyio.CancelScope(shield=True):
                await self._stop()

    async def _stop(self) -> None:
        unsaved = self._unsaved_commands or self._unsaved_notes
        if not unsaved or await self._flush():
            self.listed = self._thread.submit(self._remove_list)
        self._thread.shutdown(wait=False)
        if self.listed:
            await asyncio.wait([asyncio.wrap_future(self.listed)], timeout=_FILE_WAIT_S)

    def _save_soon(self) -> None:
        self._due = True
        self._changed.fire()

    async def _flush(self) -> bool:
        commands, self._unsaved_commands = self._unsaved_commands, {}
        notes, self._unsaved_notes = self._unsaved_notes, {}
        waiters, self._waiters = self._waiters, []
        outputs, self._unsaved_outputs = self._unsaved_outputs, set()
        self._due = False
        self._stored_notes.update(notes)
        saved = True
        with anyio.CancelScope(shield=True):
            try:
                await self._disk.write(partial(self._write, commands, notes))
                self._stored_notes -= {key for key, note in notes.items() if note is None}
            except DiskError:
                saved = False
                self._due = True
                self._unsaved_commands = commands | self._unsaved_commands
                self._unsaved_outputs |= outputs
                self._unsaved_notes = notes | self._unsaved_notes
        lagging = frozenset(self._unsaved_outputs)
        if lagging != self._lagging:
            self._list(lagging)
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(saved)
        return saved

    def _write(
        self,
        commands: dict[OutputKey, LastCommand | None],
        notes: dict[str, Note | None],
        file: StateFile,
    ) -> None:
        saved = False
        try:
            # The notes go first: an output must not be stored as commanded without its watchdog.
            if notes:
                file.store(COMMANDS_OWNER, notes)
            if commands or not notes:
                file.set_commands(commands)
            saved = True
        finally:
            with suppress(OSError):
                if saved:
                    self._doubt_file.unlink(missing_ok=True)
                else:
                    self._doubt_file.touch()

    def _list(self, lagging: frozenset[OutputKey]) -> None:
        self._lagging = lagging
        if self.listed:
            self.listed.cancel()  # If it has not begun, the new list makes it needless.
        with suppress(RuntimeError):  # The thread has been shut down.
            self.listed = self._thread.submit(self._write_list, lagging)

    def _write_list(self, lagging: frozenset[OutputKey]) -> None:
        """Write in place, which needs no new block. A torn list casts doubt on all outputs."""
        outputs = sorted(lagging)
        text = msgspec.json.encode(_Lagging(VERSION, outputs, checksum(VERSION, outputs)))
        with suppress(OSError):
            self._lagging_file.touch()
            with self._lagging_file.open("r+b") as file:
                size = file.seek(0, 2)
                file.seek(0)
                file.write(text.ljust(size))

    def _remove_list(self) -> None:
        with suppress(OSError):
            self._lagging_file.unlink(missing_ok=True)
