"""One command and its reply, on a line where only silence marks the end of a message."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import anyio

from adapters.kit import EchoError, Line, PortError, PortKind, port_kind
from adapters.pqm import codec
from adapters.pqm.codec import BadReply, Command, Reply, Request, TextLength
from adapters.pqm.settings import PqmSettings
from bridge.model import LinkError

# The document gives no times at all, so each of these is a guess.
LOCAL_TIMEOUT_S = 0.5
NETWORK_TIMEOUT_S = 1.0
SLOW_TIMEOUT_S = 3.0
"""For a self-test, and for a queue's reply, which cannot be asked for again."""
FLASH_TIMEOUT_S = 10.0
QUIET_S = 0.04
"""How long bytes that may or may not follow are awaited. An FTDI adapter holds them for 16 ms."""
RESYNC_SILENCE_S = 0.25
LONGEST_REPLY_BYTES = codec.HEADER_BYTES + 2 * (codec.MAX_DESCRIPTOR_WORDS + codec.MAX_WORDS)

_SLOW = (Command.SELF_TEST, Command.NEXT_EVENT, Command.NEXT_FRAME)


def patience(settings: PqmSettings, command: Command = Command.VERSION) -> float:
    """How long after the end of a command its reply must begin."""
    network = port_kind(settings.port) in (PortKind.SOCKET, PortKind.RFC2217)
    usual = settings.timeout or (NETWORK_TIMEOUT_S if network else LOCAL_TIMEOUT_S)
    if command in codec.WITH_PASSWORD:
        return max(usual, FLASH_TIMEOUT_S)
    return max(usual, SLOW_TIMEOUT_S) if command in _SLOW else usual


def quiet_time(settings: PqmSettings) -> float:
    return max(settings.reply_guard, QUIET_S) + 2 * settings.line().char_time


def stated_text_length(settings: PqmSettings) -> TextLength | None:
    return None if settings.text_length == "auto" else settings.text_length


@dataclass(frozen=True, slots=True)
class Exchange:
    request: Request
    started: float
    heard: float
    """When the last byte of the reply came, or the wait for it ended."""
    data: bytes = field(repr=False)  # on a line that echoes, it may hold the password
    reply: Reply | None
    error: LinkError | None = None
    reason: str = ""


class Master:
    """Takes commands from several tasks, in turn.

    A reply does not name its command. So at first, and after anything unexpected, nothing else is
    sent until the line has fallen silent and Version has been answered with a text and no more.
    """

    def __init__(
        self,
        line: Line,
        settings: PqmSettings,
        observe: Callable[[Exchange], None] = lambda exchange: None,
        stray: Callable[[], None] = lambda: None,
    ) -> None:
        self.version = ""
        self.text_length = self._stated = stated_text_length(settings)
        self.trouble = ""
        """Why the last exchange failed."""
        self._line = line
        self._observe = observe
        self._stray = stray
        self._patience = {command: patience(settings, command) for command in Command}
        self._guard = settings.reply_guard
        self._quiet = quiet_time(settings)
        self._turn = anyio.Lock(fast_acquire=True)
        self._version_reply = b""
        self._in_step = False
        self._silence = self._quiet

    def now(self) -> float:
        return self._line.now()

    async def ask(self, request: Request | Callable[[], Request]) -> Exchange | None:
        """Send a command once. None if it was not sent, since the meter did not answer Version.

        A function is called at the last moment, for a command that holds the time.
        """
        async with self._turn:
            if self._line.discard() and self._in_step:
                self._stray()
                self._lose_step()
            if not self._in_step:
                greeting = await self._resynchronise()
                if request == greeting.request:
                    return greeting
                if not self._in_step:
                    return None
            return await self._exchange(request() if callable(request) else request)

    def _lose_step(self) -> None:
        self._in_step = False
        self._silence = max(self._quiet, RESYNC_SILENCE_S)

    async def _resynchronise(self) -> Exchange:
        line = self._line
        longest = self._silence + LONGEST_REPLY_BYTES * line.char_time
        deadline = line.now() + longest
        # Counted from now: a reply to an earlier program may be under way on a fresh line.
        while await line.read(min(line.now() + self._silence, deadline)):
            if line.now() >= deadline:
                break
        line.discard()
        return await self._exchange(Request(Command.VERSION))

    async def _exchange(self, request: Request) -> Exchange:
        greeting = request.command is Command.VERSION
        text_length = self._stated if greeting else self.text_length
        started = self.now()
        self._lose_step()  # until the reply proves otherwise, even if this task is cancelled
        data = bytearray()
        reply, error, reason = None, None, ""
        try:
            heard = await self._transfer(request, text_length, data)
            if not data:
                error, reason = LinkError.TIMEOUT, "no reply"
            elif not greeting and data == self._version_reply:
                error, reason = LinkError.UNEXPECTED, "a late reply to an earlier command"
            else:
                reply = codec.parse(request, bytes(data), text_length)
        except (BadReply, EchoError) as fault:
            heard, error, reason = self.now(), LinkError.FRAMING, str(fault)
            data += await self._rest()
        if reply and greeting:
            self.version, self._version_reply = reply.text, bytes(data)
            self.text_length = self._stated or codec.text_length_of(self._version_reply)
        self._in_step, self.trouble = reply is not None, reason
        exchange = Exchange(request, started, heard, bytes(data), reply, error, reason)
        self._observe(exchange)
        return exchange

    async def _transfer(
        self, request: Request, text_length: TextLength | None, data: bytearray
    ) -> float:
        """Send, and gather the reply in `data`. Returns the time of its last byte."""
        line = self._line
        deadline = await line.write(request.encode()) + self._patience[request.command]
        least, most = codec.extent(request, b"", text_length)
        while len(data) < least:
            # Twice the wire's time, since a USB meter's real pace is not its nominal baud rate.
            if not (more := await self._read(deadline + 2 * len(data) * line.char_time)):
                return self.now()
            data += more
            least, most = codec.extent(request, bytes(data[: codec.HEADER_BYTES]), text_length)
        heard = self.now()
        while len(data) <= most:
            wait = self._quiet if len(data) < most else self._guard
            if not (more := await self._read(self.now() + wait) if wait else line.discard()):
                break
            data += more
        return heard

    async def _rest(self) -> bytes:
        """What is left of a spoilt reply."""
        rest, deadline = b"", self.now() + self._patience[Command.NEXT_FRAME]
        while len(rest) < LONGEST_REPLY_BYTES and self.now() < deadline:
            if not (more := await self._read(self.now() + self._quiet)):
                break
            rest += more
        return rest

    async def _read(self, deadline: float) -> bytes:
        # What has arrived may be the only copy of an event. The next command meets the error.
        with suppress(PortError):
            return await self._line.read(deadline)
        return b""
