"""Certificates and secrets that are replaced on the disk while the bridge runs."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

import anyio

from bridge.config.credentials.files import CredentialError

T = TypeVar("T")

LOOK_S = 2.0


class WatchedCredentials(Generic[T]):
    """Calls `load` again whenever one of the files changes, and keeps the result in `current`."""

    def __init__(self, log: logging.Logger, load: Callable[[], T], *files: Path | None) -> None:
        self._log = log
        self._load = load
        self._files = [file for file in files if file]
        self._seen = self._stamps()
        self.current = load()

    async def watch(self) -> None:
        while self._files:
            await anyio.sleep(LOOK_S)
            await anyio.to_thread.run_sync(self._renew, abandon_on_cancel=True)

    def _renew(self) -> None:
        before = self._seen
        self._seen = self._stamps()
        changed = [str(file) for file in self._files if before[file] != self._seen[file]]
        if changed:
            try:
                self.current = self._load()
            except CredentialError as error:
                self._log.error("%s; going on with what was read before", error)
            else:
                self._log.info("read %s again", " and ".join(changed))

    def _stamps(self) -> dict[Path, tuple[int, ...]]:
        return {file: _stamp(file) for file in self._files}


def _stamp(file: Path) -> tuple[int, ...]:
    try:
        status = file.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_ctime_ns
