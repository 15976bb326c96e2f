"""Frames: `@`, destination, source, information, checksum and CR, with parity in bit 7."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from adapters.spiral.protocol.characters import (
    CHECKSUMS,
    PARITIES,
    BinaryChecksum,
    Checksum,
    HexCase,
    ParitySense,
    has_parity,
    without_parity,
)

MAX_FRAME = 320
"""Characters: the samples of 64 channels in the longest envelope and template, and some more."""
ADDRESS_DIGITS = (1, 2, 3, 4)

# The flags are found whatever their parity, so that a frame can be cut out without a dialect.
_START = re.compile(rb"[\x40\xc0]")
_FLAG = re.compile(rb"[\x40\xc0\x0d\x8d]")
_HEX = re.compile(r"[0-9A-Fa-f]+")
_SHORTEST_BODY = len("10A")


class Spelling(NamedTuple):
    """The parity and the checksum that guard a frame."""

    parity: ParitySense
    checksum: Checksum

    def split(self, raw: bytes) -> tuple[bytes, bytes]:
        """The body and the stated checksum of a whole piece."""
        inside = raw[1:-1]
        return inside[: -self.checksum.size], inside[-self.checksum.size :]

    def has_parity(self, raw: bytes) -> bool:
        if self.parity == "none" and isinstance(self.checksum, BinaryChecksum):
            # Such a checksum uses all eight bits.
            raw = raw[:1] + self.split(raw)[0] + raw[-1:]
        return has_parity(raw, self.parity)

    def checked_body(self, raw: bytes) -> str | None:
        """Destination, source and information of a whole piece, if it is undamaged."""
        body, stated = self.split(raw)
        if body and self.has_parity(raw) and self.checksum.matches(body, stated, self.parity):
            return without_parity(body).decode("ascii")
        return None

    def ending(self, body: bytes) -> bytes:
        """The checksum and the CR that follow a body."""
        return self.checksum.spell(body, self.parity) + b"\r".translate(PARITIES[self.parity])


SPELLINGS = tuple(Spelling(parity, checksum) for parity in PARITIES for checksum in CHECKSUMS)


@dataclass(frozen=True, slots=True)
class Piece:
    """A stretch of the stream. Only a `whole` one, from `@` to CR, can be a frame."""

    kind: Literal["whole", "cut off", "noise"]
    raw: bytes


class Parser:
    """Cuts the stream at its flags. Every byte comes out again, in exactly one piece.

    A byte of a binary checksum can look like a flag. It is passed over if it belongs to the right
    checksum in one of the `spellings`, and a CR follows that checksum.
    """

    def __init__(self, spellings: Sequence[Spelling] = ()) -> None:
        self.pending = b""
        self._spellings = spellings
        self._binary = [each for each in spellings if isinstance(each.checksum, BinaryChecksum)]

    @property
    def in_frame(self) -> bool:
        return _START.match(self.pending) is not None

    def feed(self, data: bytes) -> list[Piece]:
        self.pending += data
        return self._cut(more_may_come=True)

    def flush(self) -> list[Piece]:
        """The line has fallen silent, so what is pending will not be completed."""
        return self._cut(more_may_come=False)

    def _cut(self, more_may_come: bool) -> list[Piece]:
        pieces: list[Piece] = []
        start = 0
        while head := self.pending[start : start + MAX_FRAME]:
            piece = self._first_piece(head, more_may_come and len(head) < MAX_FRAME)
            if piece is None:
                break
            pieces.append(piece)
            start += len(piece.raw)
        self.pending = self.pending[start:]
        return pieces

    def _first_piece(self, stream: bytes, more_may_come: bool) -> Piece | None:
        """None if only further bytes can tell where the piece ends."""
        if not _START.match(stream):
            if start := _START.search(stream):
                return Piece("noise", stream[: start.start()])
            return None if more_may_come else Piece("noise", stream)
        flag = _FLAG.search(stream, 1)
        if flag is None:
            return None if more_may_come else Piece("cut off", stream)
        for frame in self._frames_around(stream, flag.start()):
            if stream.startswith(frame):
                return Piece("whole", frame)
            if more_may_come and frame.startswith(stream):
                return None
        if _START.match(flag[0]):
            return Piece("cut off", stream[: flag.start()])
        return Piece("whole", stream[: flag.end()])

    def _frames_around(self, stream: bytes, flag: int) -> list[bytes]:
        """The frames that the stream would hold if the byte at `flag` were part of a checksum."""
        if not self._binary:
            return []
        if not _START.match(stream, flag):
            ended = stream[: flag + 1]
            if any(spelling.checked_body(ended) for spelling in self._spellings):
                return []
        return [
            stream[:body_end] + spelling.ending(stream[1:body_end])
            for spelling in self._binary
            for body_end in range(flag - spelling.checksum.size + 1, flag + 1)
            if body_end > _SHORTEST_BODY and has_parity(stream[:body_end], spelling.parity)
        ]


@dataclass(frozen=True, slots=True)
class Frame:
    """The two station codes and the information field of an intact frame."""

    destination: int
    source: int
    information: str


@dataclass(frozen=True, slots=True)
class Damaged:
    """The reason why a whole piece is not a frame."""

    fault: Literal["bad parity", "bad checksum", "no station codes"]


@dataclass(frozen=True, slots=True)
class Envelope:
    """How a dialect spells what surrounds the information."""

    spelling: Spelling
    address_digits: int
    hex_case: HexCase = "upper"

    @property
    def overhead(self) -> int:
        return 2 + 2 * self.address_digits + self.spelling.checksum.size

    def hex(self, value: int, digits: int) -> str:
        if not 0 <= value < 16**digits:
            raise ValueError(f"{value} does not fit {digits} hex digits")
        return f"{value:0{digits}{'X' if self.hex_case == 'upper' else 'x'}}"

    def encode(self, frame: Frame) -> bytes:
        codes = (self.hex(code, self.address_digits) for code in (frame.destination, frame.source))
        body = ("".join(codes) + frame.information).encode("ascii")
        return (b"@" + body).translate(PARITIES[self.spelling.parity]) + self.spelling.ending(body)

    def decode(self, raw: bytes) -> Frame | Damaged:
        """`raw` is a whole piece."""
        if not self.spelling.has_parity(raw):
            return Damaged("bad parity")
        body = self.spelling.checked_body(raw)
        if body is None:
            return Damaged("bad checksum")
        return split_body(body, self.address_digits) or Damaged("no station codes")


def split_body(body: str, address_digits: int) -> Frame | None:
    codes, information = body[: 2 * address_digits], body[2 * address_digits :]
    if not information or not _HEX.fullmatch(codes):
        return None
    return Frame(int(codes[:address_digits], 16), int(codes[address_digits:], 16), information)


def spell(raw: bytes) -> str:
    """Characters without their parity and final CR, safe to print."""
    return without_parity(raw).removesuffix(b"\r").decode().encode("unicode_escape").decode()
