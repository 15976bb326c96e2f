"""Channel access: carrier sense with DCD, and keying the transmitter with RTS and CTS."""

import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import anyio

from adapters.kit import EchoError, Line, LineError, PortError, TooLate
from adapters.spiral.driver.receiver import Receiver
from adapters.spiral.settings import LOOK_AGAIN_S, SpiralSettings

CTS_WAIT_S = 3.0
"""The board gives CTS after a stretch of silence whose length the paper does not state."""
SIGNAL_LOOK_S = 0.1
TAIL_S = 0.05
"""RTS outlasts the last bit by this much, for what the modem still holds."""
DRAIN_MARGIN_S = 1.0

_IF_BUSY = "Check the radio's squelch and the DCD wire, or raise channel_timeout"
_IF_NO_CTS = "Check its power and that DTR, RTS and CTS are wired, or set channel_access: none"
_IF_CTS_DROPS = "The board cuts off long transmissions: lower key_up, and check the DTR wire"


class Aborted(LineError):
    """A frame was given up. The message says why."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(reason)
        self.with_advice = f"{reason}. {advice}" if advice else reason


class ChannelAccess:
    """Takes the radio channel, sends a frame and gives the channel back.

    An RTS left on jams every station, so it is only ever raised inside `keyed`.
    """

    def __init__(
        self,
        line: Line,
        receiver: Receiver,
        settings: SpiralSettings,
        found_busy: Callable[[], None] = lambda: None,
    ) -> None:
        self.keyed_at = -math.inf
        """When the latest transmission took the channel."""
        self._line = line
        self._receiver = receiver
        self._settings = settings
        self._found_busy = found_busy
        self._modem = settings.uses_modem()
        self._keyed = False
        self._tail = TAIL_S
        if line.usb or line.kind.network:
            # Such a port may still hold bytes that it has taken, and it reports CTS late.
            self._tail += line.latency
        # The port may have opened in the middle of a frame, or just after one of ours.
        self._ended = line.now()
        if self._modem and line.kind.bytes_only:
            raise PortError(f"{settings.port} has no modem signals: set channel_access: none")

    @asynccontextmanager
    async def keyed(self, latest: float = math.inf) -> AsyncIterator[None]:
        """Hold the channel, ready to send by `latest`. Leaving any nested use releases it."""
        try:
            if not self._keyed:
                await self._acquire(latest)
                self._keyed = True
            yield
        finally:
            self._release()

    async def send(
        self, frame: bytes, deadline: float = math.inf, beginning: Callable[[], None] = lambda: None
    ) -> float:
        """Send a frame, and return the time at which it ended.

        Raises `Aborted`, or `TooLate` with nothing sent.
        """
        line = self._line
        async with self.keyed(deadline - len(frame) * line.char_time):
            beginning()
            try:
                ends = self._ended = await line.write(frame, deadline)
            except EchoError as error:
                raise Aborted(str(error)) from error
            while self._modem and line.now() + SIGNAL_LOOK_S < ends:
                await anyio.sleep(SIGNAL_LOOK_S)
                self._check_cts()
            with anyio.move_on_at(ends + DRAIN_MARGIN_S + line.latency) as draining:
                await line.drain()
            if draining.cancelled_caught:
                raise PortError(f"{self._settings.port} does not send what it is given")
            if self._modem:
                await anyio.sleep(self._tail)
                self._check_cts()
        return ends

    def _check_cts(self) -> None:
        if not self._line.cts:
            raise Aborted("CTS dropped during the frame", _IF_CTS_DROPS)

    def _release(self) -> None:
        if self._modem:
            self._line.set_rts(False)
        if self._keyed:
            self._keyed = False
            self._ended = max(self._ended, self._line.now())

    async def _acquire(self, latest: float) -> None:
        line, settings = self._line, self._settings
        latest -= settings.key_up if self._modem else 0
        limit = max(line.now(), self._ended + settings.rest) + settings.channel_timeout
        counted = False
        while True:
            if (now := line.now()) >= latest:
                raise TooLate("the channel was not free before the deadline")
            rested = max(self._ended, self._receiver.frame_ended) + settings.rest
            if now >= limit:
                reason = f"the channel stayed busy for {settings.channel_timeout:g} s"
                raise Aborted(reason, _IF_BUSY)
            if now < rested:
                await anyio.sleep_until(min(rested, latest))
                continue
            if not self._is_busy() and await self._key_up(latest):
                return
            if not counted:
                counted = True
                self._found_busy()
            # The end of a frame cuts the wait short, so that a write need not sit out the second.
            await self._receiver.changed.wait(min(line.now() + LOOK_AGAIN_S, limit, latest))

    def _is_busy(self) -> bool:
        return self._receiver.in_frame or (self._modem and self._line.dcd)

    async def _key_up(self, latest: float) -> bool:
        """Key the transmitter. Returns False, with RTS low, if someone else took the channel."""
        line = self._line
        self.keyed_at = line.now()
        if not self._modem:
            return True
        line.set_rts(True)
        while not line.cts:
            if line.dcd:
                line.set_rts(False)
                return False
            if line.now() >= latest:
                raise TooLate("CTS did not come before the deadline")
            if line.now() >= self.keyed_at + CTS_WAIT_S + line.latency:
                self._ended = line.now()
                raise Aborted(f"the board gave no CTS within {CTS_WAIT_S:g} s of RTS", _IF_NO_CTS)
            await anyio.sleep(SIGNAL_LOOK_S)
        await anyio.sleep(self._settings.key_up)
        self._ended = line.now()
        if not line.cts:
            raise Aborted("CTS dropped while the transmitter settled", _IF_CTS_DROPS)
        # A radio that hears itself also shows its own carrier.
        if line.dcd and not self._settings.echo:
            line.set_rts(False)
            return False
        return True
