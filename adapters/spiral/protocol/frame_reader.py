"""Turns timed bytes into messages, for both the driver and the trace decoder."""

import math
from dataclasses import dataclass

from adapters.spiral.protocol import codec
from adapters.spiral.protocol.codec import Damaged, Frame, Piece
from adapters.spiral.protocol.messages import Language, Message
from bridge.model import LinkError

CUT_OFF_S = 1.0
"""A frame is over after this much silence, on top of the port's latency."""


@dataclass(frozen=True, slots=True)
class Reception:
    """A piece of the byte stream, when it began, and as much as could be read from it."""

    piece: Piece
    started: float
    frame: Frame | Damaged | None = None
    """None if the piece is not whole, or there is no dialect to read it by."""
    message: Message | None = None

    @property
    def error(self) -> LinkError | None:
        if self.piece.kind != "whole" or self.frame == Damaged("no station codes"):
            return LinkError.FRAMING
        if isinstance(self.frame, Damaged):
            return LinkError.CHECKSUM
        return LinkError.UNEXPECTED if self.frame and not self.message else None


class FrameReader:
    """Cuts timed bytes into pieces, and reads each by the dialect if there is one."""

    def __init__(self, language: Language | None, char_time: float, latency: float = 0.0) -> None:
        self._silence = char_time + CUT_OFF_S + latency
        self._language = language
        self._char_time = char_time
        self._parser = codec.Parser([language.envelope.spelling] if language else codec.SPELLINGS)
        self._started = self._last = -math.inf

    @property
    def in_frame(self) -> bool:
        return self._parser.in_frame

    @property
    def pending_length(self) -> int:
        """How many characters of the current frame or run of noise have arrived."""
        return len(self._parser.pending)

    @property
    def gives_up_at(self) -> float:
        """When what is pending will count as cut off."""
        return self._last + self._silence if self._parser.pending else math.inf

    def feed(self, time: float, data: bytes) -> list[Reception]:
        """Take the bytes that arrived at `time`. With none, only note that this time has come."""
        heard: list[Reception] = []
        if time >= self.gives_up_at:
            heard += map(self._read, self._parser.flush())
        if data:
            began = time - len(data) * self._char_time
            if not self._parser.pending:
                self._started = began
            used = -len(self._parser.pending)
            for piece in self._parser.feed(data):
                heard.append(self._read(piece))
                used += len(piece.raw)
                self._started = began + used * self._char_time
            self._last = time
        return heard

    def _read(self, piece: Piece) -> Reception:
        if self._language is None or piece.kind != "whole":
            return Reception(piece, self._started)
        frame = self._language.envelope.decode(piece.raw)
        message = self._language.read(frame) if isinstance(frame, Frame) else None
        return Reception(piece, self._started, frame, message)
