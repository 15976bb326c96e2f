"""Reads the line all the time, since a station may speak whenever the channel is free."""

import math
from collections.abc import Callable
from typing import NoReturn

from adapters.kit import Line
from adapters.spiral.protocol.frame_reader import FrameReader, Reception
from adapters.spiral.protocol.messages import Language
from bridge.model import Wakeup

LONGEST_PAUSE_S = 0.3
"""Reading pauses for at most this long, which is well within the silence that cuts off a frame."""


class Receiver:
    """Turns the line's bytes into frames, and passes each to `take`."""

    def __init__(
        self, line: Line, language: Language | None, take: Callable[[Reception], None]
    ) -> None:
        self.frame_ended = -math.inf
        self.awaited_length = 0
        """The length of the reply that the driver is waiting for, or 0."""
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
            self._pause_inside_reply()

    def _pause_inside_reply(self) -> None:
        """Sleep through the middle of a reply, and leave its last character to arrive promptly."""
        characters = self.awaited_length - self._reader.pending_length - 1
        if self.in_frame and characters > 1:
            self._line.pause_reading(min(characters * self._line.char_time, LONGEST_PAUSE_S))

    async def wait_for(self, done: Callable[[], bool], begin_by: float, end_by: float) -> None:
        """Wait until `done`. Past `begin_by`, only as long as a frame is still arriving."""
        while not done():
            until = end_by if self.in_frame else begin_by
            if self._line.now() >= until:
                return
            await self.changed.wait(until)
