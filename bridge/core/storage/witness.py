"""The witness: a small file beside the database that says how far the database has come.

SQLite drops the rest of a damaged write-ahead log without a word, and cannot know that it is an
older copy. The witness can tell, by these rules:

- It is advanced after each commit, never before. A power cut can leave it behind the database,
  which is harmless, but never ahead. A witness that is ahead proves a loss.
- The serial number is both in its name and in its content. The content is synced to the disk. The
  name survives damage to the content, and an old directory copied over the present one leaves the
  newer witness in place.
- The database records when the witness was created. A copied directory has another time.

The content also has the high-water mark of each total, so that those outlive the database.
"""

import ctypes
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

import msgspec

from bridge.core.storage.directory import create_file, sync_directory
from bridge.core.storage.rows import checksum

Marks = dict[str, int | float]
"""A mark is the highest value that a total has reached. The key is `bus/device/source`."""

_NAME = re.compile(r"witness-([0-9a-f]{16})-([0-9]{12,})")

# From statx(2), which Python does not offer.
_AT_FDCWD = -100
_STATX_BTIME = 0x800
_STATX_SIZE = 256
_BTIME_OFFSET = 80
_LIBC = ctypes.CDLL(None)


class Content(msgspec.Struct):
    """What a witness file holds, on one line after its checksum."""

    version: int
    serial: int
    marks: Marks


class Witness:
    """One witness file. Its methods block, and raise `OSError`."""

    def __init__(self, path: Path, state_id: str, serial: int) -> None:
        self.path = path
        self.state_id = state_id
        self.content = _read(path)
        """This is the content as it was found, or None if it was damaged, as by a power cut."""
        self.serial = max(serial, self.content.serial if self.content else 0)
        """The serial number is 0 until the first database has been completed."""

    @classmethod
    def find(cls, directory: Path) -> list["Witness"]:
        """Return all witnesses in a directory, with the most advanced first."""
        paths = list(directory.iterdir()) if directory.is_dir() else []
        found = [
            cls(path, match[1], int(match[2]))
            for path in paths
            if (match := _NAME.fullmatch(path.name))
        ]
        return sorted(found, key=lambda witness: -witness.serial)

    @classmethod
    def create(cls, directory: Path) -> "Witness":
        state_id = os.urandom(8).hex()
        path = directory / _name(state_id, 0)
        os.close(create_file(path))
        sync_directory(directory)
        return cls(path, state_id, 0)

    def created(self) -> int | None:
        """Return the creation time in nanoseconds since 1970, if the file system keeps it."""
        status = ctypes.create_string_buffer(_STATX_SIZE)
        statx = getattr(_LIBC, "statx", None)
        if not statx or statx(_AT_FDCWD, os.fsencode(self.path), 0, _STATX_BTIME, status):
            return None

        def field(offset: int, size: int) -> int:
            return int.from_bytes(status.raw[offset : offset + size], sys.byteorder)

        if not field(0, 4) & _STATX_BTIME:
            return None
        return field(_BTIME_OFFSET, 8) * 10**9 + field(_BTIME_OFFSET + 8, 4)

    def advance(self, serial: int, marks: Marks) -> None:
        """Record a commit that is on disk."""
        try:
            self.write(serial, marks, sync=True)
        finally:
            # A full disk that refuses the content usually still takes the new name.
            self.path = self.path.rename(self.path.with_name(_name(self.state_id, serial)))
            self.serial = serial

    def write(self, serial: int, marks: Marks, sync: bool) -> None:
        text = msgspec.json.encode(Content(1, serial, marks))
        line = b"%014x %s\n" % (checksum(text), text)
        # Writing in place needs no new block. Whatever follows the first line is ignored.
        handle = os.open(self.path, os.O_WRONLY)
        try:
            while line:
                line = line[os.write(handle, line) :]
            if sync:
                getattr(os, "fdatasync", os.fsync)(handle)
        finally:
            os.close(handle)


def _name(state_id: str, serial: int) -> str:
    return f"witness-{state_id}-{serial:012}"


def _read(path: Path) -> Content | None:
    with suppress(OSError, ValueError):
        stated, _, text = path.read_bytes().partition(b"\n")[0].partition(b" ")
        if int(stated, 16) == checksum(text):
            return msgspec.json.decode(text, type=Content)
    return None
