"""A serial line, as a driver uses it."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable
from typing import NoReturn

import anyio

from adapters.kit.errors import EchoError, PortError, TooLate
from adapters.kit.port import LineSettings, Port, Runs
from bridge.model import Direction, Wakeup

log = logging.getLogger(__name__)

MAX_UNREAD_BYTES = 256 * 1024
"""Bytes that arrive beyond this are dropped, as a UART would drop them."""
ECHO_MARGIN_S = 0.1
_ECHOES_BEFORE_WARNING = 2

Tap = Callable[[Direction, bytes, float], None]


class Line:
    """Every deadline is a time on the event loop's clock. Any method may raise `PortError`."""

    def __init__(self, port: Port, settings: LineSettings, tap: Tap | None = None) -> None:
        self.settings = settings
        self.kind = port.kind
        self.char_time = settings.char_time
        self.arrived = -math.inf
        """The earliest time at which the bytes of the last `read` can have arrived."""
        self._port = port
        self._tap = tap
        self._loop = asyncio.get_running_loop()
        self._unread: deque[tuple[bytes, float]] = deque()
        self._unread_bytes = 0
        self._last_heard = -math.inf
        self._sent_until = -math.inf
        self._changed = Wakeup()
        self._gone = Wakeup()
        self._error: PortError | None = None
        self._echo = bytearray()
        self._echo_due = 0
        self._last_sent = b""
        self._echoes_seen = 0
        port.start(self._receive, self._lose)

    def now(self) -> float:
        return self._loop.time()

    async def read(self, deadline: float = math.inf) -> bytes:
        """The next bytes that have arrived, however few; or none at the deadline."""
        while not self._unread:
            self._check()
            if not await self._changed.wait(deadline) and not self._unread:
                return b""
        data, self.arrived = self._unread.popleft()
        self._unread_bytes -= len(data)
        return data

    def discard(self) -> bytes:
        """Take everything that has arrived, without waiting."""
        data = b"".join(chunk for chunk, _ in self._unread)
        self._unread.clear()
        self._unread_bytes = 0
        return data

    async def settle(self, silence: float, deadline: float) -> bytes:
        """Wait until nothing has been sent or heard for `silence`, and return what was unread."""
        while self.now() < (
            until := min(max(self._last_heard, self._sent_until) + silence, deadline)
        ):
            self._check()
            await self._changed.wait(until)
        return self.discard()

    async def write(self, data: bytes, deadline: float = math.inf) -> float:
        """Send bytes, and return the time at which the last will have left.

        Raises `TooLate`, having sent nothing, if they cannot all leave by `deadline`. With `echo`
        it reads them back, and raises `EchoError` if they differ.
        """
        self._begin(data, deadline)
        await self._port.write(data)
        return await self._complete(data)

    async def write_runs(self, runs: Runs, deadline: float = math.inf) -> float:
        """Like `write`, with a parity for each run of bytes."""
        data = b"".join(run for _, run in runs)
        self._begin(data, deadline)
        self._port.write_runs(runs)
        self._sent_until = max(self._sent_until, self.now() + len(runs[-1][1]) * self.char_time)
        return await self._complete(data)

    async def send_break(self, seconds: float) -> None:
        """Hold the line low. Whoever listens, this line's `echo` included, reads one zero byte."""
        await self.drain()
        self._begin(b"\0", math.inf)
        self._port.set_break(True)
        try:
            await anyio.sleep(seconds)
        finally:
            self._port.set_break(False)
        await self._complete(b"\0")

    async def drain(self) -> None:
        """Wait until the last bit has left."""
        self._check()
        await self._port.drain()
        # Some USB drivers report a drain early, and a network port cannot tell at all.
        await anyio.sleep_until(self._sent_until)

    def set_rts(self, level: bool) -> None:
        if level:
            self._check_may_send()
        self._port.set_rts(level)

    @property
    def cts(self) -> bool:
        self._check()
        return self._port.signal("cts")

    @property
    def dcd(self) -> bool:
        self._check()
        return self._port.signal("dcd")

    async def lost(self) -> NoReturn:
        """Raise `PortError` as soon as the port has gone."""
        while self._error is None:
            await self._gone.wait()
        raise self._error

    def close(self) -> None:
        self._lose(PortError("the port is closed"))

    def _check(self) -> None:
        if self._error:
            raise self._error

    def _check_may_send(self) -> None:
        self._check()
        if not self.settings.transmit:
            raise RuntimeError("a listening line must not transmit")

    def _begin(self, data: bytes, deadline: float) -> None:
        self._check_may_send()
        now = self.now()
        until = max(now, self._sent_until) + len(data) * self.char_time
        if until > deadline:
            raise TooLate("the deadline has passed")
        self._sent_until = until
        if deadline != math.inf:
            self._loop.call_at(deadline, self._withdraw, until)
        if self.settings.echo:
            self._echo.clear()
            self._echo_due = len(data)
        self._last_sent = data
        if self._tap:
            self._tap("tx", data, now)

    def _withdraw(self, sent_until: float) -> None:
        # TCP would deliver a held-up command whenever the network returns. Closing discards it.
        # If more was written since, the bytes on hand may be those, so the port stays open.
        if self._error is None and sent_until == self._sent_until and self._port.unsent():
            self._lose(PortError("a write was still unsent at its deadline"))

    async def _complete(self, data: bytes) -> float:
        if self.settings.echo:
            deadline = self._sent_until + ECHO_MARGIN_S
            try:
                while self._echo_due and await self._changed.wait(deadline):
                    self._check()
            finally:
                self._echo_due = 0
            if not self._echo:
                raise EchoError("nothing came back; if this adapter has no echo, set echo: false")
            if self._echo != data:
                raise EchoError("the echo differs from what was sent")
        return self._sent_until

    def _receive(self, data: bytes, arrived: float) -> None:
        self._last_heard = self.now()
        if self._echo_due:
            echo, data = data[: self._echo_due], data[self._echo_due :]
            self._echo += echo
            self._echo_due -= len(echo)
        elif self._last_sent and not self.settings.echo:
            self._notice_echo(data)
        if data and self._unread_bytes < MAX_UNREAD_BYTES:
            self._unread.append((data, arrived))
            self._unread_bytes += len(data)
            if self._tap:
                self._tap("rx", data, arrived)
        self._changed.fire()

    def _notice_echo(self, data: bytes) -> None:
        shared = min(len(data), len(self._last_sent))
        if data[:shared] != self._last_sent[:shared]:
            self._last_sent = b""
            if self._echoes_seen < _ECHOES_BEFORE_WARNING:
                self._echoes_seen = 0
            return
        self._last_sent = self._last_sent[shared:]
        if not self._last_sent:
            self._echoes_seen += 1
            if self._echoes_seen == _ECHOES_BEFORE_WARNING:
                log.warning("%s hears what it sends: set echo: true", self.settings.port)

    def _lose(self, error: PortError) -> None:
        if self._error is None:
            self._error = error
            # At once: a USB adapter that returns while its old handle is open gets another name.
            self._port.close()
            self._changed.fire()
            self._gone.fire()
