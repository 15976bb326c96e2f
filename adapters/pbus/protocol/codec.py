"""Packets: `address << 4 | length`, code, data, and a checksum that makes the sum 0."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import msgspec

MASTER = 0
"""The address in every reply. Nothing in a reply says which node sent it."""
MAX_DATA = 15
OVERHEAD = 3
ADC_CHANNELS = 8
ADC_BYTES = 12
REFERENCE_NODE = b"\x88\x20"
"""The version and type of the paper's data acquisition node."""


class RequestCode(IntEnum):
    """The standard commands, and the paper's GET and SET, by the paper's names."""

    GET = 0x10
    SET = 0x11
    CNOOP = 0x58
    CLAST = 0x5B
    CRES = 0x5C
    CSTAT = 0x5D
    CVER = 0x5E
    CPING = 0x5F


class ReplyCode(IntEnum):
    """The standard reply codes: done, refused, and the echo of a ping."""

    ROK = 0x60
    RBAD = 0x61
    RECHO = 0x6F


class Packet(msgspec.Struct, frozen=True):
    """A request or a reply, without its checksum. A reply has the address `MASTER`."""

    address: int
    code: int
    data: bytes = b""

    def encode(self) -> bytes:
        if not 0 <= self.address <= 15 or len(self.data) > MAX_DATA:
            raise ValueError("a packet has an address up to 15 and at most 15 data bytes")
        body = bytes([self.address << 4 | len(self.data), self.code]) + self.data
        return body + bytes([-sum(body) & 0xFF])

    def __str__(self) -> str:
        names: type[IntEnum] = ReplyCode if self.address == MASTER else RequestCode
        code = next((each.name for each in names if each == self.code), f"code {self.code:02X}")
        who = "reply" if self.address == MASTER else f"node {self.address}"
        return f"{who} {code} {self.data.hex(' ').upper()}".rstrip()


@dataclass(frozen=True, slots=True)
class Damaged:
    """As many bytes as the first one announced, with a wrong checksum."""

    raw: bytes


class Parser:
    """Frames by length. Nothing marks a reply's start, so begin anew for each request."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[Packet | Damaged]:
        frames: list[Packet | Damaged] = []
        self.pending += data
        while self.pending and len(self.pending) >= (size := (self.pending[0] & 0xF) + OVERHEAD):
            raw, self.pending = self.pending[:size], self.pending[size:]
            frames.append(
                Damaged(raw) if sum(raw) & 0xFF else Packet(raw[0] >> 4, raw[1], raw[2:-1])
            )
        return frames


class Statistics(NamedTuple):
    """A node's three counters, and the number at which they wrap."""

    checksum_errors: int
    headers: int
    packets: int
    modulus: int


def unpack_adc(data: bytes) -> list[int]:
    """Twelve bytes hold eight 12-bit values, high bits first."""
    packed = int.from_bytes(data)
    return [packed >> 12 * (ADC_CHANNELS - 1 - channel) & 0xFFF for channel in range(ADC_CHANNELS)]


def unpack_statistics(data: bytes) -> Statistics:
    """The firmware sends 16 bits a counter; the paper's prose says 8."""
    size = len(data) // 3
    errors, headers, packets = (int.from_bytes(data[n * size :][:size]) for n in range(3))
    return Statistics(errors, headers, packets, 1 << 8 * size)


def answers(request: Packet, reply: Packet) -> bool:
    """Whether `reply` has the form of an answer to the standard command in `request`."""
    if reply.address != MASTER:
        return False
    ok = reply.code == ReplyCode.ROK
    match request.code:
        case RequestCode.CPING:
            return reply.code == ReplyCode.RECHO and reply.data == request.data
        case RequestCode.GET:
            return ok and len(reply.data) == ADC_BYTES
        case RequestCode.SET:
            return reply.code in (ReplyCode.ROK, ReplyCode.RBAD) and not reply.data
        case RequestCode.CVER:
            return ok and len(reply.data) == 2
        case RequestCode.CSTAT:
            return ok and len(reply.data) in (3, 6)
        case RequestCode.CRES | RequestCode.CNOOP:
            return not reply.data  # A firmware bug leaves the previous reply's code in place.
    return True
