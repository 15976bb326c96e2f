"""Packets through the radio modem's serial line."""

from collections import deque
from collections.abc import Callable

from adapters.kit import Line
from adapters.tokenbus import codec
from adapters.tokenbus.codec import Damaged, Packet
from adapters.tokenbus.master import Steps
from bridge.model import LinkError


class Modem:
    def __init__(self, line: Line, damaged: Callable[[LinkError], None]) -> None:
        self._line = line
        self._damaged = damaged
        self._parser = codec.Parser()
        self._packets: deque[Packet] = deque()

    async def receive(self, deadline: float) -> Packet | None:
        while not self._packets:
            data = await self._line.read(deadline)
            for frame in self._parser.feed(data):
                if isinstance(frame, Damaged):
                    self._damaged(frame.error)
                else:
                    self._packets.append(frame)
            if not self._packets and (not data or self._line.arrived > deadline):
                return None
        return self._packets.popleft()

    async def perform(self, steps: Steps) -> None:
        heard = None
        while True:
            try:
                step = steps.send(heard)
            except StopIteration:
                return
            if isinstance(step, Packet):
                await self._line.write(codec.frame(step))
                heard = None
            else:
                heard = await self.receive(step)
