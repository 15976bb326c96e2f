"""Waveform frames that have left the meter and are not yet in an announced file."""

import errno
import logging
import os
from collections.abc import Iterable
from pathlib import Path

import msgspec

from adapters.pqm.driver import atomic_files
from adapters.pqm.protocol.capture import SpooledFrame

log = logging.getLogger(__name__)

RESERVE_BYTES = 16 * 1024
"""Enough for the file of the longest frame."""


class Spool:
    """A folder with one file for each frame. Every method blocks, and may raise `OSError`."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._reserve = directory.with_name(directory.name + ".reserve")

    def reserve(self) -> None:
        """Make sure that one more frame can be added, even if the disk fills meanwhile."""
        atomic_files.make_directory(self._directory)
        if not os.access(self._directory, os.W_OK):
            raise OSError(errno.EROFS, "it cannot be written to", str(self._directory))
        if not self._reserve.exists():
            # The bytes are random, because zeros may take no room.
            atomic_files.write(self._reserve, [os.urandom(RESERVE_BYTES)])

    def add(self, frame: SpooledFrame) -> None:
        path = self._path(frame.number)
        text = msgspec.json.encode(frame)
        try:
            atomic_files.write(path, [text])
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT) or not self._reserve.exists():
                raise
            atomic_files.overwrite(self._reserve, text)
            self._reserve.replace(path)
            atomic_files.sync_directory(self._directory)

    def remove(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            self._path(number).unlink(missing_ok=True)
        if self._directory.is_dir():
            atomic_files.sync_directory(self._directory)

    def load(self) -> list[SpooledFrame]:
        frames = []
        for path in sorted(self._directory.glob("*.json")):
            try:
                frames.append(msgspec.json.decode(path.read_bytes(), type=SpooledFrame))
            except (msgspec.DecodeError, UnicodeError) as error:
                aside = path.with_suffix(".unreadable")
                log.error("%s is no waveform frame (%s); it is kept as %s", path, error, aside.name)
                path.replace(aside)
        return frames

    def _path(self, number: int) -> Path:
        return self._directory / f"{number:012}.json"
