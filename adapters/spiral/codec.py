"""Frames: `@`, destination, source, information, checksum and CR, with parity in bit 7."""

import re
from dataclasses import dataclass
from typing import Literal

ParitySense = Literal["even", "odd", "none"]
HexCase = Literal["upper", "lower"]

MAX_FRAME = 320
"""Characters: the samples of 64 channels in the longest envelope and template, and some more."""
ADDRESS_DIGITS = (1, 2, 3, 4)
CHECKSUM_DIGITS = (2, 4)

_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))
_EVEN = bytes(code | code.bit_count() % 2 << 7 for code in _SEVEN_BITS)
PARITIES: dict[ParitySense, bytes] = {
    "even": _EVEN,
    "odd": bytes(byte ^ 0x80 for byte in _EVEN),
    "none": _SEVEN_BITS,
}
"""For `bytes.translate`: each table gives a character the bit 7 that it should have."""

# The flags are found whatever their parity, so that a frame can be cut out without a dialect.
_START = re.compile(rb"[\x40\xc0]")
_FLAG = re.compile(rb"[\x40\xc0\x0d\x8d]")
_HEX = re.compile(r"[0-9A-Fa-f]+")


@dataclass(frozen=True, slots=True)
class Piece:
    """A stretch of the stream. Only a `whole` one, from `@` to CR, can be a frame."""

    kind: Literal["whole", "cut off", "noise"]
    raw: bytes


class Parser:
    """Cuts the stream at its flags. Every byte comes out again, in exactly one piece."""

    def __init__(self) -> None:
        self.pending = b""

    @property
    def in_frame(self) -> bool:
        return _START.match(self.pending) is not None

    def feed(self, data: bytes) -> list[Piece]:
        pieces = []
        stream, start = self.pending + data, 0
        while start < len(stream):
            framed = _START.match(stream, start) is not None
            flag = (_FLAG if framed else _START).search(stream, start + 1, start + MAX_FRAME)
            if flag and not _START.match(flag[0]):
                end = flag.end()
                pieces.append(Piece("whole", stream[start:end]))
            elif flag or len(stream) - start >= MAX_FRAME:
                end = flag.start() if flag else start + MAX_FRAME
                pieces.append(Piece("cut off" if framed else "noise", stream[start:end]))
            else:
                break
            start = end
        self.pending = stream[start:]
        return pieces

    def flush(self) -> list[Piece]:
        """The line has fallen silent, so what is pending will not be completed."""
        piece = Piece("cut off" if self.in_frame else "noise", self.pending)
        self.pending = b""
        return [piece] if piece.raw else []


@dataclass(frozen=True, slots=True)
class Frame:
    destination: int
    source: int
    information: str


@dataclass(frozen=True, slots=True)
class Damaged:
    fault: Literal["bad parity", "bad checksum", "no station codes"]


@dataclass(frozen=True, slots=True)
class Envelope:
    """How a dialect spells what surrounds the information."""

    parity: ParitySense
    address_digits: int
    checksum_digits: int
    hex_case: HexCase = "upper"

    @property
    def overhead(self) -> int:
        return 2 + 2 * self.address_digits + self.checksum_digits

    def hex(self, value: int, digits: int) -> str:
        if not 0 <= value < 16**digits:
            raise ValueError(f"{value} does not fit {digits} hex digits")
        return f"{value:0{digits}{'X' if self.hex_case == 'upper' else 'x'}}"

    def encode(self, frame: Frame) -> bytes:
        codes = (self.hex(code, self.address_digits) for code in (frame.destination, frame.source))
        body = "".join(codes) + frame.information
        total = self.hex(_checksum(body, self.checksum_digits), self.checksum_digits)
        return f"@{body}{total}\r".encode("ascii").translate(PARITIES[self.parity])

    def decode(self, raw: bytes) -> Frame | Damaged:
        """`raw` is a whole piece."""
        if not has_parity(raw, self.parity):
            return Damaged("bad parity")
        body = checked_body(raw, self.checksum_digits)
        if body is None:
            return Damaged("bad checksum")
        return split_body(body, self.address_digits) or Damaged("no station codes")


def has_parity(raw: bytes, parity: ParitySense) -> bool:
    return raw.translate(PARITIES[parity]) == raw


def checked_body(raw: bytes, checksum_digits: int) -> str | None:
    """Destination, source and information of a whole piece, if its checksum is right."""
    text = raw[1:-1].translate(_SEVEN_BITS).decode("ascii")
    body, stated = text[:-checksum_digits], text[-checksum_digits:]
    right = body and _HEX.fullmatch(stated) and int(stated, 16) == _checksum(body, checksum_digits)
    return body if right else None


def split_body(body: str, address_digits: int) -> Frame | None:
    codes, information = body[: 2 * address_digits], body[2 * address_digits :]
    if not information or not _HEX.fullmatch(codes):
        return None
    return Frame(int(codes[:address_digits], 16), int(codes[address_digits:], 16), information)


def spell(raw: bytes) -> str:
    """Characters without their parity and final CR, safe to print."""
    return raw.translate(_SEVEN_BITS).removesuffix(b"\r").decode().encode("unicode_escape").decode()


def _checksum(body: str, digits: int) -> int:
    return sum(body.encode("ascii")) % (1 << 4 * digits)
