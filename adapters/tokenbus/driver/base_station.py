"""Takes the laptop's place at the original base, without ever hanging it.

Two things stop the base until its power is cycled: `B` or `C` before its first `A`, and a third
unread byte in its UART. It reads nothing during a run, during a block of an upload, or for 2 s
after an upload, and it never tells that it has restarted. So the rules are:

1. Every run follows an `A` of its own. Its command is sent the moment that the upload of that `A`
   ends, which is too soon for a restart to fit between, and it waits in the UART.
2. A command is followed by one `y`, and then by nothing until the upload comes or is long overdue.
3. Nothing is sent while the base may still be sending a block, even if nothing is heard.
4. No run begins unless the note on disk makes a later process keep to rule 2. Such a note stays in
   force if the disk fails, so the runs go on.
5. A later process that finds a part of an upload in the note may send one `g`, since the UART has
   room for it even if the note is out of date.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

import anyio
import msgspec

from adapters.kit import EchoError, Line, port_latency
from adapters.tokenbus import validation
from adapters.tokenbus.driver import run_note
from adapters.tokenbus.driver.metering.energy_store import SAVE_AGAIN_S, EnergyStore
from adapters.tokenbus.driver.run_note import RunNote
from adapters.tokenbus.protocol import upload
from adapters.tokenbus.protocol.upload import Row
from adapters.tokenbus.protocol.upload_run import BLOCK_ENDS, SAMPLES, UploadRun
from adapters.tokenbus.settings import TokenBus

log = logging.getLogger(__name__)

QUIET_S = 3.0
"""This is longer than the base's deafness after an upload, and than any pause within one."""
FRESH_S = 0.1
"""An upload's end that has waited for longer than this no longer shows that the base is up."""
SEND_WITHIN_S = 0.3
"""Bytes that a network has not delivered by then, beyond its latency, are withdrawn."""
RECORD_CHARS = 160
"""The base fetches and sends one record within the time of this many characters."""
NOTE_EVERY_LINES = 20
_SECOND_BLOCK_END = BLOCK_ENDS[1]
_LONGEST_BLOCK_LINES = BLOCK_ENDS[0]
_LAST_BLOCK_LINES = BLOCK_ENDS[-1] - BLOCK_ENDS[-2]


class BaseStation:
    """Commands the original base and takes its uploads, by the rules at the top of this file.

    It lives longer than a line, since a run goes on while the port is away.

    Whoever counts a batch from `finish` must post `notes()` in one step with its totals. Until
    then the note holds the batch's lines, so they are counted exactly once.
    """

    def __init__(
        self,
        bus: TokenBus,
        store: EnergyStore,
        utc: Callable[[], float],
        damaged: Callable[[], None],
    ) -> None:
        self.under_way: UploadRun | None = None
        self.timeout = validation.run_timeout(bus)
        """The run under way may take this long."""
        self._bus = bus
        self._store = store
        self._utc = utc
        self._damaged = damaged
        self._latency = port_latency(bus.settings)
        self._next_command: str | None = None
        """This command follows the reset under way, if nothing else has been sent since."""
        self._kept: UploadRun | None = None
        """An earlier process received this part of an upload."""
        self._last_block = False
        """The last block has been asked for, so the base needs no further `g`."""
        self._asked = False
        """The one `g` of rule 5 has been sent."""
        self._sending_until = -math.inf
        now = anyio.current_time()
        # This is counted from now even for an earlier process's run, whose note may be out of date.
        self._give_up = now + self.timeout
        note = run_note.read(store.on_disk.get(run_note.KEY), utc())
        if note:
            self.under_way = note.batch(now, utc(), self._latency)
            self._last_block = note.uploading
            self._asked = note.asked
            if note.uploading or self.under_way.lines:
                self._kept = self.under_way
                self.under_way = UploadRun("", self._kept.started, self._latency, start_known=False)

    def notes(self) -> dict[str, Any]:
        batch = self._kept or self.under_way
        return {run_note.KEY: self._note(batch) if batch else None}

    def _note(self, batch: UploadRun) -> object:
        utc = self._utc() - (anyio.current_time() - batch.started)
        return msgspec.to_builtins(RunNote.of(batch, utc, self._last_block, self._asked))

    async def reset(self, line: Line, then: Literal["", "B", "C"]) -> None:
        """Send `A`. Its `finish` begins the run `then`, if it safely can."""
        assert self.under_way is None
        quiet = QUIET_S + self._latency
        await anyio.sleep(quiet)  # A line that was just opened knows nothing of what went before.
        await line.settle(quiet, line.now() + validation.run_timeout(self._bus, "A"))
        complained = False
        while not await self._note_reset(line):
            if not complained:
                log.error("no run can begin, because the state file cannot be written")
            complained = True
            await anyio.sleep(SAVE_AGAIN_S)
        self._next_command = then
        await self._begin(line, "A")

    async def _note_reset(self, line: Line) -> bool:
        await self._store.store({run_note.KEY: self._note(UploadRun("A", line.now()))})
        note = run_note.read(self._store.on_disk.get(run_note.KEY), self._utc())
        return note is not None and not note.uploading

    def _expect(self, command: str, now: float) -> None:
        self.under_way = UploadRun(command, now, self._latency)
        self.timeout = validation.run_timeout(self._bus, command)
        self._give_up = now + self.timeout

    async def _begin(self, line: Line, command: str) -> None:
        self._expect(command, line.now())
        await self._send(line, command.encode() + b"y")

    async def finish(self, line: Line) -> UploadRun:
        """Take the upload of the run under way. It has no lines if none came in time."""
        if self._kept and (kept := await self._resume(line, self._kept)):
            return kept
        batch = self.under_way
        assert batch is not None
        while not batch.lines and line.now() < self._give_up:
            await self._read(line, batch, self._give_up)
        await self._read_block(line, batch)
        then = self._next_command
        self._next_command = None
        if then and _is_worth_sending(then, batch):
            if batch.block_ended and line.now() - batch.heard < FRESH_S:
                await self._begin(line, then)
                return batch
            log.warning(
                "the end of the base's reset was damaged or came late, so the base may have "
                "restarted since: it is reset again"
            )
        # Even with nothing heard, the base may be between two blocks, where it ignores all but a
        # `g`. Wherever else it waits, it reads the `g` and drops it.
        for _ in BLOCK_ENDS:
            if batch.lines and not batch.has_more:
                break
            self._last_block = batch.last_line > _SECOND_BLOCK_END
            await self._store.store(self.notes())
            if not await self._ask(line, batch, batch.last_line):
                break
        self.under_way = None
        self._last_block = False
        self._asked = False
        if then is not None and batch.last_line > SAMPLES["B"]:
            # That was an older run's upload, and the `A` may have waited behind it.
            self._expect("A", line.now())
        return batch

    async def _resume(self, line: Line, kept: UploadRun) -> UploadRun | None:
        """Join what the base sends now to the kept lines; or return those, if it is no sequel."""
        rest = self.under_way
        assert rest is not None
        await self._read_block(line, rest)
        if not rest.lines and (self._last_block or await self._note_asking()):
            await self._ask(line, rest, kept.last_line)
        self._kept = None
        if min(rest.lines, default=0) > kept.last_line:
            rest.command = kept.command
            rest.started = kept.started
            rest.length = kept.length
            rest.start_known = kept.start_known
            rest.lines = kept.lines | rest.lines
            self._asked = False
            return None
        if self._last_block and not rest.lines:
            self.under_way = None
        self._last_block = False
        if self.under_way and not kept.lines:
            return None
        return kept

    async def _note_asking(self) -> bool:
        if self._asked:
            return False
        self._asked = True
        return await self._store.store(self.notes())

    async def _ask(self, line: Line, batch: UploadRun, after: int) -> bool:
        """Send `g` for the block that follows the line `after`, and tell whether any came."""
        known = len(batch.lines)
        batch.block_ended = False
        lines = _LAST_BLOCK_LINES if after > _SECOND_BLOCK_END else _LONGEST_BLOCK_LINES
        self._expect_lines(line, batch, lines)
        await self._send(line, b"g")
        await self._read_block(line, batch)
        return len(batch.lines) > known

    def _expect_lines(self, line: Line, batch: UploadRun, count: int) -> None:
        stations = max(map(len, batch.lines.values()), default=validation.stations(self._bus))
        self._sending_until = line.now() + count * stations * RECORD_CHARS * line.char_time

    async def _send(self, line: Line, data: bytes) -> None:
        deadline = line.now() + len(data) * line.char_time + self._latency + SEND_WITHIN_S
        with suppress(EchoError):  # The base may have the bytes, so they are never sent again.
            await line.write(data, deadline)

    async def _read_block(self, line: Line, batch: UploadRun) -> None:
        """Read until the block's EOF or, if that is lost, until the base must have finished."""
        give_up = line.now() + self.timeout
        while not batch.block_ended and line.now() < give_up:
            quiet_at = max(line.now(), self._sending_until) + QUIET_S + self._latency
            if not await self._read(line, batch, quiet_at):
                break
        self._sending_until = -math.inf

    async def _read(self, line: Line, batch: UploadRun, deadline: float) -> bool:
        data = await line.read(deadline)
        for item in batch.feed(line.arrived if data else line.now(), data):
            if not isinstance(item, Row):
                continue
            if not item.records:
                self._damaged()
                continue
            number = item.records[0].sample
            last = SAMPLES["B"]
            if number > last or batch.command not in ("A", "B"):
                last = min(end for end in BLOCK_ENDS if end >= number)
                if len(batch.lines) % NOTE_EVERY_LINES == 1:
                    self._store.post((), self.notes())
            self._expect_lines(line, batch, last - number)
        return bool(data)


def _is_worth_sending(command: str, reset: UploadRun) -> bool:
    if not 1 <= reset.last_line <= SAMPLES["A"]:
        return False
    # While no station answers, short resets show sooner than a long run when one returns.
    records = (record for line in reset.lines.values() for record in line)
    return command == "B" or any(record.echo != upload.FAILED for record in records)
