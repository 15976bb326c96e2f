"""The state file behind a thread of its own, so that a slow disk delays nothing else."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

import anyio

from bridge.core.storage.state_file import StateFile

log = logging.getLogger("state")

T = TypeVar("T")

RETRY_S = 1.0


class DiskError(OSError):
    """The disk has failed, and the call has had no effect."""


class Disk:
    """Runs calls on the state file one by one, and knows whether the disk works."""

    def __init__(self, file: StateFile) -> None:
        self.file = file
        self.fault: str | None = None
        """This says why the disk takes no more, until a write shows that it does."""
        self.on_change: Callable[[], None] = lambda: None
        self._thread = ThreadPoolExecutor(1, "state")
        self._set_fault(file.fault)

    async def read(self, call: Callable[[StateFile], T]) -> T:
        """Run a call in the thread, after all earlier ones. Raises `DiskError`."""
        try:
            return await asyncio.wrap_future(self._thread.submit(call, self.file))
        except sqlite3.Error as error:
            self._set_fault(str(error))
            raise DiskError(0, f"the state file failed: {error}") from error

    async def write(self, call: Callable[[StateFile], T]) -> T:
        """Run a call that commits, and note whether the disk works. Raises `DiskError`."""
        result = await self.read(call)
        self._set_fault(self.file.fault)
        return result

    async def watch(self) -> None:
        """Notice when the disk fails or works again, though nobody is writing to it.

        A device may forget an event as it sends it, so it must not be asked on a disk that has
        filled up in the meantime.
        """
        while True:
            await anyio.sleep(RETRY_S)
            with suppress(DiskError):
                in_doubt = await self.read(StateFile.needs_probe)
                if in_doubt or self.fault:
                    await self.write(StateFile.probe)

    async def end_doubt(self) -> None:
        """Store that the last commands are no longer in doubt, as soon as the disk allows it."""
        while self.file.commands_in_doubt:
            with suppress(DiskError):
                await self.write(StateFile.end_doubt)
                return
            await anyio.sleep(RETRY_S)

    def close(self, last: Callable[[StateFile], None] = lambda file: None) -> None:
        """Close the file, after every call that is waiting and then the call `last`."""
        self._thread.shutdown()
        with suppress(sqlite3.Error):
            last(self.file)
        self.file.close()

    def _set_fault(self, fault: str | None) -> None:
        earlier, self.fault = self.fault, fault
        if (fault is None) == (earlier is None):
            return
        if fault:
            log.error("cannot write %s: %s. Polling and writes go on", self.file.path, fault)
        else:
            log.info("%s can be written again", self.file.path)
        self.on_change()
