"""Waveform frames that have left the meter and are not yet in an announced file."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import msgspec

from adapters.pqm import files

log = logging.getLogger(__name__)


class Spooled(msgspec.Struct, frozen=True, kw_only=True):
    """One file. It holds the meter's own bytes, so a corrected layout still applies to it."""

    version: Literal[1] = 1
    number: int
    received: float
    body: bytes
    after_loss: bool = False
    """The reply before this one was lost, and may have been a frame."""


class Spool:
    """Every method blocks, and may raise `OSError`."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory

    def add(self, frame: Spooled) -> None:
        files.write(self._path(frame.number), [msgspec.json.encode(frame)])

    def remove(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            self._path(number).unlink(missing_ok=True)
        if self._directory.is_dir():
            files.sync_directory(self._directory)

    def load(self) -> list[Spooled]:
        frames = []
        for path in sorted(self._directory.glob("*.json")):
            try:
                frames.append(msgspec.json.decode(path.read_bytes(), type=Spooled))
            except (msgspec.DecodeError, UnicodeError) as error:
                aside = path.with_suffix(".unreadable")
                log.error("%s is no waveform frame (%s); it is kept as %s", path, error, aside.name)
                path.replace(aside)
        return frames

    def _path(self, number: int) -> Path:
        return self._directory / f"{number:012}.json"
