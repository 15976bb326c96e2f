"""Reads the line all the time, since a station may speak whenever the channel is free."""

import math
from collections.abc import Callable
from typing import NoReturn

from adapters.kit import Line
from adapters.spiral.protocol.frame_reader import FrameReader, Reception
from adapters.spiral.protocol.messages import Language
from bridge.model import Wakeup


class Receiver:
    def __init__(
        self, line: Line, language: Language | None, take: Callable[[Reception], None]
    ) -> None:
        self.frame_ended = -math.inf
        self.changed = Wakeup()
        """Fires when a frame, or a run of noise, has ended and been taken."""
        self._line = line
        self._reader = FrameReader(language, line.char_time, line.latency)
        self._take = take

    @property
    def in_frame(self) -> bool:
        return self._reader.in_frame

    async def run(self) -> NoReturn:
        line, reader = self._line, self._reader
        while True:
            deadline = reader.gives_up_at
            data = await line.read(deadline)
            for heard in reader.feed(line.arrived if data else deadline, data):
                if heard.piece.kind == "whole":
                    self.frame_ended = line.now()
                self._take(heard)
                self.changed.fire()

    async def wait_for(self, done: Callable[[], bool], begin_by: float, end_by: float) -> None:
        """Wait until `done`. Past `begin_by`, only as long as a frame is still arriving."""
        while not done():
            until = end_by if self.in_frame else begin_by
            if self._line.now() >= until:
                return
            await self.changed.wait(until)
