"""A simulated line, with the timing of its baud rate and seeded faults."""

import asyncio
import math
import random
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from adapters.kit.transport.port import LineSettings, Parity
from bridge.model import Faults, Wakeup

_MAX_WAITING_BURSTS = 10_000
_IN_ORDER_S = 1e-7
"""Timers for the same moment fire in any order, so each is set this much after the last."""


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
        self.port_faults = Faults()
        """What the kind of port adds to `faults`: its `batch`, `round_trip` and `jitter`."""
        self.random = random.Random(faults.seed)
        self.batch = 0.016
        """Bytes reach the bridge in pieces of this many seconds, unless `faults.batch` is set."""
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
        self._last_inbound = self._last_outbound = -math.inf
        self._batched = b""

    def now(self) -> float:
        return self._loop.time()

    async def receive(self, deadline: float = math.inf) -> Burst | None:
        """The next burst, once its last bit has arrived; or None at the deadline."""
        while not self._bursts:
            if not await self._arrival.wait(deadline) and not self._bursts:
                return None
        return self._bursts.popleft()

    def send(self, data: bytes, at: float | None = None, device: str | None = None) -> float:
        """Send a message now or at the time `at`, after any before it. Returns when it ends.

        With the key of the `device` that sends it, the fault `slow` can delay it.
        """
        start = self.now() if at is None else at
        if self.faults.delay:
            start += self.random.uniform(0, self.faults.delay)
        if device and self.faults.slow.get(device):
            start += self.faults.slow[device]
            self._loop.call_at(start, self._send_regardless, data)
            return start + len(data) * self.char_time
        return self._transmit(data, start)

    def _send_regardless(self, data: bytes) -> None:
        """A slow device does not know that the line has moved on, so its message may collide."""
        if self.now() < max(self._devices_until, self._bridge_until):
            data = self.random.randbytes(len(data))
        self._transmit(data, self.now())

    def _transmit(self, data: bytes, start: float) -> float:
        start = max(start, self._devices_until)
        heard = self._spoil(data)
        length = len(data)
        if heard and self.faults.stray and self.random.random() < self.faults.stray:
            stray = self.random.choice((b"\x00", b"\xff"))
            heard = self.random.choice((stray + heard, heard + stray))
            length += 1
        self._devices_until = start + length * self.char_time
        self._pass_to_bridge(heard, start)
        return self._devices_until

    def from_bridge(self, data: bytes, parity: Parity | None, low_for: float = 0.0) -> None:
        """The bridge's end. With `low_for`, a break of that length has just ended."""
        self.outbound(lambda: self._carry(data, parity, low_for))

    def outbound(self, action: Callable[[], None]) -> None:
        """Carry out something that the bridge did, once it has crossed the network."""
        delay = self._one_way()
        if not delay and self._last_outbound < self.now():
            action()
            return
        self._last_outbound = max(self.now() + delay, self._last_outbound + _IN_ORDER_S)
        self._loop.call_at(self._last_outbound, action)

    def _one_way(self) -> float:
        delay = self.faults.round_trip + self.port_faults.round_trip
        if jitter := self.faults.jitter + self.port_faults.jitter:
            delay += self.random.uniform(0, jitter)
        return delay / 2

    def _carry(self, data: bytes, parity: Parity | None, low_for: float) -> None:
        echoes = self.echo if self.faults.echo is None else self.faults.echo
        if low_for:
            self._arrive(Burst(data, self.now() - low_for, self.now(), parity, is_break=True))
            if echoes:
                self._inbound(data)
            return
        start = max(self.now(), self._bridge_until)
        self._bridge_until = start + len(data) * self.char_time
        if echoes:
            self._pass_to_bridge(data, start)
        if heard := self._spoil(data):
            burst = Burst(heard, start, self._bridge_until, parity)
            self._loop.call_at(burst.ended, self._arrive, burst)

    def _arrive(self, burst: Burst) -> None:
        self._bursts.append(burst)
        self._arrival.fire()

    def _pass_to_bridge(self, data: bytes, start: float) -> None:
        # Pieces much shorter than the port's tick fall into nearly the same batches as bytes do.
        size = max(1, int((self._tick() / 4 or self.batch) / self.char_time))
        for offset in range(0, len(data), size):
            piece = data[offset : offset + size]
            ended = start + (offset + len(piece)) * self.char_time
            self._loop.call_at(ended, self._inbound, piece)

    def _tick(self) -> float:
        return max(self.faults.batch, self.port_faults.batch)

    def _inbound(self, piece: bytes) -> None:
        """Bytes have left the wire. They wait for the port's next tick, then cross the network."""
        if not self._batched:
            tick = self._tick()
            if not tick:
                self._cross_network(piece)
                return
            self._loop.call_at((self.now() // tick + 1) * tick, self._end_batch)
        self._batched += piece

    def _end_batch(self) -> None:
        batch, self._batched = self._batched, b""
        self._cross_network(batch)

    def _cross_network(self, piece: bytes) -> None:
        delay = self._one_way()
        if not delay and self._last_inbound < self.now():
            self.to_bridge(piece)
            return
        self._last_inbound = max(self.now() + delay, self._last_inbound + _IN_ORDER_S)
        self._loop.call_at(self._last_inbound, lambda: self.to_bridge(piece))

    def _spoil(self, data: bytes) -> bytes:
        if self.faults.loss and self.random.random() < self.faults.loss:
            return b""
        if data and self.faults.damage and self.random.random() < self.faults.damage:
            damaged = bytearray(data)
            damaged[self.random.randrange(len(data))] ^= 1 << self.random.randrange(8)
            return bytes(damaged)
        return data
