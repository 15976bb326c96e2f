"""The radio channel, and the communications board that stands between it and the bridge."""

import asyncio
import math
from collections import deque
from typing import NamedTuple, NoReturn

import anyio

from adapters.kit import Burst, Wire
from adapters.spiral.settings import SpiralSettings
from bridge.model import Wakeup

CONTENTION_S = 0.08
"""The board's T1: the silence that it wants before it keys the transmitter. A guess."""
SQUELCH_TAIL_S = 0.1
GIVE_UP_S = 15.0
"""A station drops a frame for which it has not got the channel by then. A guess."""
_MAX_WAITING_FRAMES = 64


class _Waiting(NamedTuple):
    """A station's frame that waits for the channel."""

    frame: bytes
    since: float


class Channel:
    """Carries one transmission at a time, and gives the bridge DCD and CTS.

    Without modem signals it is a plain line: nothing is keyed, and nothing collides.
    """

    def __init__(self, settings: SpiralSettings, wire: Wire) -> None:
        self.squelch = 0.0
        self.cutoff = 20.0
        """The board's T2: it ends a transmission of the bridge after this many seconds."""
        self._wire = wire
        self._settings = settings
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[_Waiting] = deque(maxlen=_MAX_WAITING_FRAMES)
        self._changed = Wakeup()
        self._carriers = 0
        self._carrier_ended = self._keyed_at = -math.inf
        self._board_timer: asyncio.TimerHandle | None = None
        wire.on_rts = self._on_rts

    @property
    def is_free(self) -> bool:
        return not self._carriers and not self._wire.cts

    def carries(self, burst: Burst) -> bool:
        """Whether the stations hear what the bridge has just sent."""
        if self._wire.bytes_only or self._settings.channel_access == "none":
            return True
        settled = burst.started - self._keyed_at >= 0.75 * self._settings.key_up
        alone = not self._carriers and self._carrier_ended <= burst.started
        return self._wire.cts and settled and alone

    def queue(self, frame: bytes, device: str = "") -> None:
        """A `slow` device is slow to want the channel, and then waits for it like any other."""
        if delay := self._wire.faults.slow.get(device):
            self._loop.call_later(delay, self._join_queue, frame)
        else:
            self._join_queue(frame)

    def _join_queue(self, frame: bytes) -> None:
        self._waiting.append(_Waiting(frame, self._wire.now()))
        self._changed.fire()

    def occupy(self, seconds: float) -> None:
        """A stranger transmits now, whoever else does."""
        self._add_carrier(1)
        self._loop.call_later(seconds, self._add_carrier, -1)

    async def wait_until_free(self) -> None:
        while not self.is_free or self._waiting:
            await self._changed.wait()

    async def run(self) -> NoReturn:
        """Transmit the stations' frames, one after another."""
        wire = self._wire
        while True:
            while not (self._waiting and self.is_free):
                await self._changed.wait()
            frame, since = self._waiting.popleft()
            if wire.now() - since > GIVE_UP_S:
                self._changed.fire()
                continue
            if self.squelch and wire.random.random() < self.squelch:
                frame = self._noise() + frame + self._noise()
            self._add_carrier(1)
            settling = self._settings.key_up * wire.random.uniform(0.5, 1)
            ends = wire.send(frame, at=wire.now() + settling)
            await anyio.sleep_until(ends + min(SQUELCH_TAIL_S, self._settings.key_up))
            self._add_carrier(-1)

    def _noise(self) -> bytes:
        return self._wire.random.randbytes(self._wire.random.randint(1, 4))

    def _add_carrier(self, change: int) -> None:
        self._carriers += change
        self._wire.dcd = self._carriers > 0
        if not self._carriers:
            self._carrier_ended = self._wire.now()
        if self._wire.rts and self._keyed_at == math.inf:
            self._on_rts(True)  # the silence begins again
        self._changed.fire()

    def _on_rts(self, level: bool) -> None:
        if self._board_timer:
            self._board_timer.cancel()
        self._keyed_at = math.inf
        self._unkey()
        if level and not self._carriers:
            self._board_timer = self._loop.call_later(CONTENTION_S, self._key)

    def _key(self) -> None:
        if self.cutoff:
            self._wire.cts, self._keyed_at = True, self._wire.now()
            if self.cutoff != math.inf:
                self._board_timer = self._loop.call_later(self.cutoff, self._unkey)

    def _unkey(self) -> None:
        self._wire.cts = False
        self._changed.fire()
