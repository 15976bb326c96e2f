"""A simulated line, with the timing of its baud rate and seeded faults."""

import asyncio
import math
import random
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from adapters.kit.errors import PortError
from adapters.kit.port import LineSettings, Parity, Port, PortKind, Runs, Signal
from bridge.model import Faults, Wakeup

_MAX_WAITING_BURSTS = 10_000


class Burst(NamedTuple):
    """Bytes that the bridge sent without a gap."""

    data: bytes
    started: float
    ended: float
    parity: Parity | None
    """None if the line carries bytes only."""
    is_break: bool = False


class Wire:
    """The devices' end of the line. Faults strike whole messages: one `send`, or one write."""

    def __init__(self, settings: LineSettings, faults: Faults) -> None:
        self.char_time = settings.char_time
        self.echo = settings.echo
        self.faults = faults
        self.random = random.Random(faults.seed)
        self.batch = 0.016
        """Bytes reach the bridge in pieces of this many seconds, as through a USB adapter."""
        self.bytes_only = False
        """True on a pseudo-terminal, which has no parity, breaks or modem signals."""
        self.rts = False
        self.on_rts: Callable[[bool], None] = lambda level: None
        self.cts = False
        self.dcd = False
        self.to_bridge: Callable[[bytes], None] = lambda data: None
        self._loop = asyncio.get_running_loop()
        self._bursts: deque[Burst] = deque(maxlen=_MAX_WAITING_BURSTS)
        self._arrival = Wakeup()
        self._bridge_until = self._devices_until = -math.inf

    def now(self) -> float:
        return self._loop.time()

    async def receive(self, deadline: float = math.inf) -> Burst | None:
        """The next burst, once its last bit has arrived; or None at the deadline."""
        while not self._bursts:
            if not await self._arrival.wait(deadline) and not self._bursts:
                return None
        return self._bursts.popleft()

    def send(self, data: bytes, at: float | None = None) -> float:
        """Send a message now or at the time `at`, after any before it. Returns when it ends."""
        start = self.now() if at is None else at
        if self.faults.delay:
            start += self.random.uniform(0, self.faults.delay)
        start = max(start, self._devices_until)
        self._devices_until = start + len(data) * self.char_time
        self._pass_to_bridge(self._spoil(data), start)
        return self._devices_until

    def from_bridge(self, data: bytes, parity: Parity | None, low_for: float = 0.0) -> None:
        """The bridge's end. With `low_for`, a break of that length has just ended."""
        if low_for:
            self._arrive(Burst(data, self.now() - low_for, self.now(), parity, is_break=True))
            if self.echo:
                self.to_bridge(data)
            return
        start = max(self.now(), self._bridge_until)
        self._bridge_until = start + len(data) * self.char_time
        if self.echo:
            self._pass_to_bridge(data, start)
        if heard := self._spoil(data):
            burst = Burst(heard, start, self._bridge_until, parity)
            self._loop.call_at(burst.ended, self._arrive, burst)

    def _arrive(self, burst: Burst) -> None:
        self._bursts.append(burst)
        self._arrival.fire()

    def _pass_to_bridge(self, data: bytes, start: float) -> None:
        size = max(1, int(self.batch / self.char_time))
        for offset in range(0, len(data), size):
            piece = data[offset : offset + size]
            ended = start + (offset + len(piece)) * self.char_time
            self._loop.call_at(ended, self._hand_over, piece)

    def _hand_over(self, piece: bytes) -> None:
        self.to_bridge(piece)

    def _spoil(self, data: bytes) -> bytes:
        if self.faults.loss and self.random.random() < self.faults.loss:
            return b""
        if data and self.faults.damage and self.random.random() < self.faults.damage:
            damaged = bytearray(data)
            damaged[self.random.randrange(len(data))] ^= 1 << self.random.randrange(8)
            return bytes(damaged)
        return data


class WirePort(Port):
    """The bridge's end of a wire in the same process. It can do all that a real UART can."""

    kind = PortKind.SERIAL

    def __init__(self, wire: Wire, settings: LineSettings) -> None:
        self._wire = wire
        self._settings = settings
        self._low_since = 0.0

    def start(
        self, received: Callable[[bytes, float], None], lost: Callable[[PortError], None]
    ) -> None:
        self.lost = lost
        self._wire.to_bridge = lambda data: received(data, self._wire.now())
        self.set_rts(self._settings.rts)

    async def write(self, data: bytes) -> None:
        self._wire.from_bridge(data, self._settings.parity)

    def write_runs(self, runs: Runs) -> None:
        for parity, data in runs:
            self._wire.from_bridge(data, parity)

    async def drain(self) -> None:
        """The line's own reckoning from the baud rate is exact here."""

    def unsent(self) -> int:
        return 0

    def set_break(self, on: bool) -> None:
        if on:
            self._low_since = self._wire.now()
        else:
            self._wire.from_bridge(b"\0", Parity.NONE, self._wire.now() - self._low_since)

    def set_rts(self, level: bool) -> None:
        if level != self._wire.rts:
            self._wire.rts = level
            self._wire.on_rts(level)

    def signal(self, name: Signal) -> bool:
        return self._wire.cts if name == "cts" else self._wire.dcd

    def close(self) -> None:
        self._wire.to_bridge = lambda data: None
        self.set_rts(False)
