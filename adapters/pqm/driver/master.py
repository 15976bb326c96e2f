"""One command and its reply, on a line where only silence marks the end of a message."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import anyio

from adapters.kit import EchoError, Line, PortError
from adapters.pqm.protocol import timing
from adapters.pqm.protocol.codec import (
    LONGEST_REPLY_BYTES,
    BadReply,
    MeterCommand,
    Reply,
    Request,
    TextLength,
)
from adapters.pqm.protocol.framing import STRAY_BYTES
from adapters.pqm.protocol.reply_matching import LATE, VERSION, ReplyMatcher, Verdict
from adapters.pqm.settings import PqmSettings
from bridge.model import LinkError

MAX_MARKERS = 10
"""One attempt to get in step sends no more. A meter that answers in time needs fewer."""


def stated_text_length(settings: PqmSettings) -> TextLength | None:
    return None if settings.text_length == "auto" else settings.text_length


@dataclass(frozen=True, slots=True)
class Exchange:
    """One command on the wire, and what came of it."""

    request: Request
    started: float
    heard: float
    """When the last byte of the reply came, or the wait for it ended."""
    data: bytes = field(repr=False)  # On a line that echoes, it may hold the password.
    reply: Reply | None
    """Only a reply that is known to be this command's."""
    error: LinkError | None = None
    reason: str = ""


class Master:
    """Takes commands from several tasks, in turn.

    At first, and after anything unexpected, it waits until the line has fallen silent. It then
    sends only the markers that `ReplyMatcher` asks for, until no earlier reply can be on its way.
    """

    def __init__(
        self,
        line: Line,
        settings: PqmSettings,
        observe: Callable[[Exchange], None] = lambda exchange: None,
        stray: Callable[[], None] = lambda: None,
        late: Callable[[], None] = lambda: None,
        matcher: ReplyMatcher | None = None,
    ) -> None:
        """Pass `matcher` to carry the open commands over from an earlier connection."""
        self.trouble = ""
        """Why the last exchange failed."""
        self.heard_late_reply = False
        self._line = line
        self._observe = observe
        self._stray = stray
        self._late = late
        self._matcher = matcher or ReplyMatcher(stated_text_length(settings))
        self._matcher.lose_step()
        self._timeouts = {command: timing.timeout(settings, command) for command in MeterCommand}
        self._guard = timing.reply_guard(settings)
        self._quiet = timing.quiet_time(settings)
        self._resync_silence = timing.resync_silence(settings)
        self._turn = anyio.Lock(fast_acquire=True)
        self._silence_needed = self._quiet
        self._timed_out = False

    @property
    def version(self) -> str:
        return self._matcher.version

    @property
    def text_length(self) -> TextLength | None:
        return self._matcher.text_length

    def now(self) -> float:
        return self._line.now()

    async def greet(self) -> Exchange:
        """Send Version once, and no marker. Its reply is not enough to send other commands."""
        async with self._turn:
            await self._await_silence()
            return await self._exchange(VERSION)

    async def ask(self, request: Request | Callable[[], Request]) -> Exchange | None:
        """Send a command once. None if it was not sent, since the meter did not answer a marker.

        A function is called at the last moment, for a command that holds the time.
        """
        async with self._turn:
            if not self._silence_needed and self._line.discard():
                self._stray()
                self._matcher.lose_step()
                self._silence_needed = self._resync_silence
            await self._await_silence()
            last = None
            for _ in range(MAX_MARKERS):
                marker = self._matcher.next_marker()
                if not marker:
                    break
                last = await self._exchange(marker)
                if last.error:
                    return None
            if self._matcher.next_marker():
                return None
            if last and last.reply and request == last.request == VERSION:
                return last
            return await self._exchange(request() if callable(request) else request)

    async def _await_silence(self) -> None:
        line = self._line
        silence = self._silence_needed
        if not silence:
            return
        deadline = line.now() + silence + LONGEST_REPLY_BYTES * line.char_time
        heard = line.discard()
        # Counted from now: a reply to an earlier program may be under way on a fresh line.
        while line.now() < deadline:
            more = await line.read(min(line.now() + silence, deadline))
            if not more:
                break
            heard += more
        line.discard()
        if self._timed_out and heard.startswith((b"\0", b"\xff")) and heard.strip(STRAY_BYTES):
            self._note_late_reply()
        self._silence_needed = 0.0

    def _note_late_reply(self) -> None:
        self.heard_late_reply = True
        self._late()

    async def _exchange(self, request: Request) -> Exchange:
        matcher = self._matcher
        started = self.now()
        # This stands until the reply proves otherwise, even if the task is cancelled.
        self._silence_needed = self._resync_silence
        matcher.sent(request)
        data = bytearray()
        try:
            heard = await self._transfer(request, data)
        except EchoError as fault:
            heard = self.now()
            data += await self._rest()
            verdict = Verdict(error=LinkError.FRAMING, reason=str(fault))
            matcher.lose_step()
        else:
            verdict = matcher.heard(request, bytes(data))
        if verdict.error is None:
            self._silence_needed = 0.0
        if verdict.reason == LATE:
            self._note_late_reply()
        self._timed_out = verdict.error is LinkError.TIMEOUT
        self.trouble = verdict.reason
        exchange = Exchange(
            request, started, heard, bytes(data), verdict.reply, verdict.error, verdict.reason
        )
        self._observe(exchange)
        return exchange

    async def _transfer(self, request: Request, data: bytearray) -> float:
        """Send, and gather the reply in `data`. Returns the time of its last byte."""
        line = self._line
        deadline = await line.write(request.encode()) + self._timeouts[request.command]
        heard = None
        while True:
            try:
                least, most = self._matcher.extent(request, bytes(data))
            except BadReply:
                break
            if len(data) < least:
                # Twice the wire's time, since a USB meter's real pace is not its nominal baud rate.
                more = await self._read(deadline + 2 * len(data) * line.char_time)
                heard = self.now()
            elif len(data) < most:
                more = await self._read(self.now() + self._quiet)
            elif self._guard:
                more = await self._read(self.now() + self._guard)
            else:
                more = line.discard()
            if not more:
                return heard or self.now()
            data += more
            if len(data) > 2 * LONGEST_REPLY_BYTES:
                break
        data += await self._rest()
        return heard or self.now()

    async def _rest(self) -> bytes:
        """What is left of a spoilt reply."""
        rest = b""
        deadline = self.now() + self._timeouts[MeterCommand.NEXT_FRAME]
        while len(rest) < LONGEST_REPLY_BYTES and self.now() < deadline:
            more = await self._read(self.now() + self._quiet)
            if not more:
                break
            rest += more
        return rest

    async def _read(self, deadline: float) -> bytes:
        # What has arrived may be the only copy of an event. The next command meets the error.
        with suppress(PortError):
            return await self._line.read(deadline)
        return b""
