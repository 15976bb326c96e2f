"""The state file behind a thread of its own, so that a slow disk delays nothing else."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

import anyio

from bridge.core.state_file import StateFile
from bridge.model import Wakeup

log = logging.getLogger("state")

T = TypeVar("T")

RETRY_S = 1.0


class DiskError(OSError):
    """The call had no effect."""


class Disk:
    """Runs calls on the state file one by one, and knows whether the disk works."""

    def __init__(self, file: StateFile) -> None:
        self.file = file
        self.fault: str | None = None
        """Why the disk takes no more, until a write shows that it does."""
        self.on_change: Callable[[], None] = lambda: None
        self._failed = Wakeup()
        self._thread = ThreadPoolExecutor(1, "state")
        self._set_fault(file.fault)

    async def read(self, call: Callable[[StateFile], T]) -> T:
        """Calls run in the order in which they were made."""
        try:
            return await asyncio.wrap_future(self._thread.submit(call, self.file))
        except sqlite3.Error as error:
            self._set_fault(str(error))
            raise DiskError(0, f"the state file failed: {error}") from error

    async def write(self, call: Callable[[StateFile], T]) -> T:
        result = await self.read(call)
        self._set_fault(self.file.fault)
        return result

    async def watch(self) -> None:
        """Notice when a failed disk works again, though nobody dares to write to it."""
        while True:
            if self.fault is None:
                await self._failed.wait()
            await anyio.sleep(RETRY_S)
            with suppress(DiskError):
                await self.write(StateFile.probe)

    def close(self) -> None:
        self._thread.shutdown()
        self.file.close()

    def _set_fault(self, fault: str | None) -> None:
        earlier, self.fault = self.fault, fault
        if (fault is None) == (earlier is None):
            return
        if fault:
            log.error("cannot write %s: %s. Polling and writes go on", self.file.path, fault)
            self._failed.fire()
        else:
            log.info("%s can be written again", self.file.path)
        self.on_change()
