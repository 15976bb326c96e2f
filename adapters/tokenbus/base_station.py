"""Takes the laptop's place at the original base, without ever overrunning its UART.

The UART holds two unread bytes, and a third stops it until the power is cycled. The base reads
nothing during a run, during an upload, or for 2 s after one. So a run is noted on disk before it
begins, and nothing more is sent until the base has shown that the run is over, or must be.
"""

import logging
import math
from collections.abc import Callable, Coroutine, Mapping
from typing import Any, Literal

import anyio
import msgspec

from adapters.kit import Line
from adapters.tokenbus.batch import Batch
from adapters.tokenbus.upload import Row

log = logging.getLogger(__name__)

NOTE = "run"
QUIET_S = 3.0
"""Longer than the base's deafness after an upload, and than any pause within one."""
SAVE_AGAIN_S = 10.0
_BLOCKS = 4

Save = Callable[[Mapping[str, Any]], Coroutine[Any, Any, bool]]


class _Note(msgspec.Struct):
    version: Literal[1]
    command: str
    utc: float
    uploading: bool


class BaseStation:
    """Lives longer than a line: a run goes on while the port is away."""

    def __init__(
        self,
        notes: Mapping[str, Any],
        save: Save,
        run_timeout: float,
        utc: Callable[[], float],
        damaged: Callable[[], None],
    ) -> None:
        self.under_way: Batch | None = None
        self._save = save
        self._run_timeout = run_timeout
        self._utc = utc
        self._damaged = damaged
        self._uploading = False
        # Counted from now even for an earlier process's run, as the wall clock may have jumped.
        now = anyio.current_time()
        self._give_up = now + run_timeout
        if NOTE in notes:
            try:
                note = msgspec.convert(notes[NOTE], _Note)
            except msgspec.ValidationError:
                note = _Note(1, "A", utc(), uploading=False)
            self.under_way = Batch(note.command, now - max(0.0, utc() - note.utc))
            self._uploading = note.uploading

    async def start(self, line: Line, command: Literal["A", "B", "C"]) -> None:
        """Only while no run is under way."""
        await anyio.sleep(QUIET_S)  # a line that was just opened knows nothing of what went before
        await line.settle(QUIET_S, line.now() + self._run_timeout)
        while not await self._save(
            {NOTE: msgspec.to_builtins(_Note(1, command, self._utc(), False))}
        ):
            log.error("no run can begin, because the state file cannot be written")
            await anyio.sleep(SAVE_AGAIN_S)
        self.under_way, self._uploading = Batch(command, line.now()), False
        self._give_up = line.now() + self._run_timeout
        await line.write(command.encode() + b"y")

    async def finish(self, line: Line) -> Batch:
        """Take the upload of the run under way. It has no lines if none came in time."""
        batch = self.under_way
        assert batch is not None
        while not (self._uploading or batch.lines) and line.now() < self._give_up:
            await self._read(line, batch, self._give_up)
        async with anyio.create_task_group() as tasks:
            if batch.lines and not self._uploading:
                self._uploading = True
                utc = self._utc() - (line.now() - batch.started)
                note = msgspec.to_builtins(_Note(1, batch.command, utc, True))
                tasks.start_soon(self._save, {NOTE: note})
            await self._read_block(line, batch)
            # Even with nothing heard, the base may be between two blocks, where it ignores all
            # but a `g`. Wherever else it waits, it reads the `g` and drops it.
            for _ in range(_BLOCKS):
                if batch.lines and not batch.has_more:
                    break
                known, batch.block_ended = len(batch.lines), False
                await line.write(b"g")
                await self._read_block(line, batch)
                if len(batch.lines) == known:
                    break
        self.under_way = None
        return batch

    async def _read_block(self, line: Line, batch: Batch) -> None:
        """Until its EOF; or, since that may be damaged, until the line is quiet."""
        give_up = line.now() + self._run_timeout
        while not batch.block_ended and line.now() < give_up:
            if not await self._read(line, batch, line.now() + QUIET_S):
                return

    async def _read(self, line: Line, batch: Batch, deadline: float = math.inf) -> bool:
        data = await line.read(deadline)
        for item in batch.feed(line.arrived if data else line.now(), data):
            if isinstance(item, Row) and not item.records:
                self._damaged()
        return bool(data)
