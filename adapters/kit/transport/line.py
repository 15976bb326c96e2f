"""A serial line, as a driver uses it."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NoReturn

import anyio

from adapters.kit.transport.delivery import Delivery
from adapters.kit.transport.echo import EchoCheck
from adapters.kit.transport.errors import EchoError, PortError, TooLate
from adapters.kit.transport.held_up import Bursts
from adapters.kit.transport.port import LineSettings, Port, Runs, default_latency
from adapters.kit.transport.symptoms import Symptom, SymptomLog
from bridge.model import Direction, Wakeup

MAX_UNREAD_BYTES = 256 * 1024
"""Bytes that arrive beyond this are dropped, as a UART would drop them."""
ECHO_MARGIN_S = 0.07
"""An echo is awaited this much longer than the port's latency, for a host that is busy."""
MORE_WITHIN_S = 0.1
"""If the rest of a message has not been written by then, the message has ended."""

Tap = Callable[[Direction, bytes, float], None]


class Line:
    """An open serial line, with its echo, its RS-485 driver and its timing taken care of.

    Every deadline is a time on the event loop's clock. Any method may raise `PortError`.
    """

    def __init__(self, port: Port, settings: LineSettings, tap: Tap | None = None) -> None:
        self.settings = settings
        self.kind = port.kind
        self.usb = port.usb
        self.char_time = settings.char_time
        self.latency = default_latency(settings.port, settings.baud)
        """The most that the port adds to a request and its reply."""
        if settings.latency is not None:
            self.latency = settings.latency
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
        self._echo: EchoCheck | None = None
        self._awaiting_more: asyncio.TimerHandle | None = None
        self._turns_driver = settings.rs485 == "rts" and not port.kind.bytes_only
        # These three are for the rest of the kit, and not for drivers.
        self.delivery = Delivery(port, self.latency, self._lose)
        self.symptoms = SymptomLog(settings, self.latency)
        self.bursts = Bursts(self.char_time, self.now()) if port.kind.network else None
        port.start(self._receive, self._lose)

    def now(self) -> float:
        """Return the time on the event loop's clock, in seconds."""
        return self._loop.time()

    async def read(self, deadline: float = math.inf) -> bytes:
        """Return the next bytes that arrive, however few, or no bytes at the deadline."""
        while not self._unread:
            self._check()
            if not await self._changed.wait(deadline) and not self._unread:
                return b""
        data, self.arrived = self._unread.popleft()
        self._unread_bytes -= len(data)
        return data

    @property
    def came_in_burst(self) -> bool:
        """Whether the bytes of the last `read` ended a serial server's silence, or came with those.

        The network may have held them up. The kit dates readings accordingly, but a driver that
        measures times between messages has to look at this itself.
        """
        return self.bursts is not None and self.bursts.covers(self.arrived)

    def pause_reading(self, seconds: float) -> None:
        """Let input gather in the port for this long, which saves a wake-up for each byte.

        Call it when a frame is known to need that much longer. The bytes that gather count as
        having arrived when the pause began. Some ports cannot pause, and hand them over as usual.
        """
        self._port.pause_reading(seconds)

    def discard(self) -> bytes:
        """Take everything that has arrived, without waiting."""
        if not self._unread:
            return b""
        data = b"".join(chunk for chunk, _ in self._unread)
        self._unread.clear()
        self._unread_bytes = 0
        return data

    async def settle(self, silence: float, deadline: float) -> bytes:
        """Wait until nothing has been sent or heard for `silence`, and return what was unread."""
        while True:
            last_traffic = max(self._last_heard, self._sent_until)
            until = min(last_traffic + silence, deadline)
            if self.now() >= until:
                return self.discard()
            self._check()
            await self._changed.wait(until)

    async def write(self, data: bytes, deadline: float = math.inf, *, more: bool = False) -> float:
        """Send bytes, and return the time at which the last will have left.

        Raises `TooLate`, having sent nothing, if they cannot all leave by `deadline`. With `echo`
        it reads them back, and raises `EchoError` if they differ. With `more`, the rest of the
        message follows at once: the driver stays on, and the last write checks the whole echo.
        """
        self._begin(data, deadline)
        await self._send(partial(self._port.write, data), len(data), deadline, more)
        return await self._complete(more)

    async def write_runs(self, runs: Runs, deadline: float = math.inf) -> float:
        """Like `write`, with a parity for each run of bytes."""
        data = b"".join(run for _, run in runs)
        if self.now() < self._sent_until:
            await self.drain()  # The first change of parity would spoil what is still leaving.
        self._begin(data, deadline)
        await self._send(partial(self._hand_over_runs, runs), len(data), deadline, more=False)
        return await self._complete(more=False)

    async def send_break(self, seconds: float, *, more: bool = False) -> None:
        """Hold the line low. Whoever listens, this line's `echo` included, reads one zero byte."""
        await self.drain()
        self._begin(b"\0", math.inf)
        await self._send(partial(self._hold_break, seconds), 0, math.inf, more)
        await self._complete(more)

    async def drain(self) -> None:
        """Wait until the last bit has left the UART, or the serial server has acknowledged it.

        If that does not happen in time, the port is reset and `PortError` is raised.
        """
        self._check()
        mark = self.delivery.latest
        await anyio.sleep_until(mark.due)
        while not self.delivery.has_left(mark):
            self._check()
            await anyio.sleep(self.delivery.pause(mark))
        await self._port.drain()

    def note(self, symptom: Symptom, device: str | None = None) -> None:
        """Tell the diagnosis what only the protocol can know, of one device or of the line."""
        self.symptoms.note(symptom, device, certain=True)

    def set_rts(self, level: bool) -> None:
        """Raise or drop RTS, for instance to key a radio."""
        if level:
            self._check_may_send()
        if self._error is None:  # Closing the port has dropped RTS.
            self._port.set_rts(level)

    @property
    def cts(self) -> bool:
        """The level of CTS."""
        self._check()
        return self._port.signal("cts")

    @property
    def dcd(self) -> bool:
        """The level of DCD."""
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
        if self._awaiting_more:
            self._awaiting_more.cancel()
            self._awaiting_more = None
        else:
            self._echo = EchoCheck() if self.settings.echo else None
        if self._echo:
            self._echo.expect(data)
        self.symptoms.sent(data)
        if self.bursts:
            self.bursts.sent(now)
        if self._tap:
            self._tap("tx", data, now)

    async def _hand_over_runs(self, runs: Runs) -> None:
        self.symptoms.measured_gap(self._port.write_runs(runs))
        last_run = len(runs[-1][1]) * self.char_time
        self._sent_until = max(self._sent_until, self.now() + last_run)

    async def _hold_break(self, seconds: float) -> None:
        self._port.set_break(True)
        try:
            await anyio.sleep(seconds)
        finally:
            if self._error is None:
                self._port.set_break(False)

    async def _send(
        self, hand_over: Callable[[], Awaitable[None]], size: int, deadline: float, more: bool
    ) -> None:
        """Keep track of the bytes that are handed over, and with `rs485: rts` drive them out."""
        if self._turns_driver:
            self._port.set_rts(True)
        try:
            self.delivery.begin(size, self._sent_until, deadline)
            try:
                await hand_over()
            finally:
                self.delivery.handed_over(self._sent_until)
            if more:
                ends = max(self._sent_until, self.now()) + MORE_WITHIN_S
                self._awaiting_more = self._loop.call_at(ends, self._end_message)
            elif self._turns_driver:
                await self.drain()
        finally:
            if not self._awaiting_more:
                self._end_message()

    def _end_message(self) -> None:
        self._awaiting_more = None
        if self._turns_driver:
            try:
                self.set_rts(False)
            except PortError as error:
                self._lose(error)

    async def _complete(self, more: bool) -> float:
        echo = self._echo
        if echo is None or more:
            return self._sent_until
        deadline = max(self._sent_until, self.now()) + self.latency + ECHO_MARGIN_S
        try:
            while echo.pending and await self._changed.wait(deadline):
                self._check()
        finally:
            self._echo = None
        self.symptoms.echoed(intact=echo.intact)
        if echo.intact:
            return self._sent_until
        if echo.heard_any:
            raise EchoError("the echo differs from what was sent")
        raise EchoError(
            "nothing came back; if this adapter has no echo, set echo: false, "
            "and if its echo is slow, raise latency"
        )

    def _receive(self, data: bytes, arrived: float) -> None:
        self._last_heard = self.now()
        if self.bursts:
            self.bursts.received(len(data), arrived)
        if self._echo:
            data = self._echo.take(data)
        if data:
            self.symptoms.received(data)
        if data and self._unread_bytes < MAX_UNREAD_BYTES:
            self._unread.append((data, arrived))
            self._unread_bytes += len(data)
            if self._tap:
                self._tap("rx", data, arrived)
        self._changed.fire()

    def _lose(self, error: PortError) -> None:
        if self._error is None:
            self._error = error
            self.delivery.close()
            # A USB adapter that returns while its old handle is open gets another name.
            self._port.close()
            self.delivery.on_close()
            self._changed.fire()
            self._gone.fire()
