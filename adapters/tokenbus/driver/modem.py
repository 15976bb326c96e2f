"""Packets through the radio modem's serial line."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress

from adapters.kit import EchoError, Line
from adapters.tokenbus.protocol import codec
from adapters.tokenbus.protocol.codec import Damaged, Packet
from adapters.tokenbus.protocol.master import Steps

ECHO_WITHIN_S = 0.5
"""An echo returns within this time plus the port's latency."""
_STRAY = b"\x00\xff"


class Modem:
    """Passes over stray bytes between frames, and over the echo of its own packets.

    `heard` gets every other frame, whole or damaged, and `echoed` is called for each echo.
    """

    def __init__(
        self,
        line: Line,
        heard: Callable[[Packet | Damaged], None] = lambda frame: None,
        echoed: Callable[[], None] = lambda: None,
    ) -> None:
        self._line = line
        self._heard = heard
        self._echoed = echoed
        self._parser = codec.FrameParser()
        self._packets: deque[Packet] = deque()
        self._sent: deque[tuple[float, Packet]] = deque(maxlen=32)

    async def receive(self, deadline: float) -> Packet | None:
        while not self._packets:
            data = await self._line.read(deadline)
            for frame in self._parser.feed(data):
                if isinstance(frame, Damaged):
                    if frame.raw.strip(_STRAY):
                        self._heard(frame)
                elif self._is_echo(frame):
                    self._echoed()
                else:
                    self._heard(frame)
                    self._packets.append(frame)
            if not self._packets and (not data or self._line.arrived > deadline):
                return None
        return self._packets.popleft()

    def _is_echo(self, packet: Packet) -> bool:
        if not packet.from_base:
            return False
        since = self._line.arrived - self._line.latency - ECHO_WITHIN_S
        for sent_at, sent in self._sent:
            if sent_at > since and sent == packet:
                self._sent.remove((sent_at, sent))
                return True
        return False

    async def perform(self, steps: Steps) -> None:
        """Send each packet that a master yields, and listen until each deadline."""
        heard = None
        while True:
            try:
                step = steps.send(heard)
            except StopIteration:
                return
            if isinstance(step, Packet):
                self._sent.append((self._line.now(), step))
                # A packet that did not reach the modem is repaired like one lost on the air.
                with suppress(EchoError):
                    await self._line.write(codec.frame(step))
                    if self._line.settings.echo:
                        self._echoed()
                heard = None
            else:
                heard = await self.receive(step)
