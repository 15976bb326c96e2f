"""Seven-bit characters with parity in bit 7, and the ways to spell a frame's checksum."""

from dataclasses import dataclass
from typing import Literal

ParitySense = Literal["even", "odd", "mark", "space", "none"]
HexCase = Literal["upper", "lower"]
ByteOrder = Literal["high_first", "low_first"]

_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))
_EVEN = bytes(code | code.bit_count() % 2 << 7 for code in _SEVEN_BITS)
PARITIES: dict[ParitySense, bytes] = {
    "even": _EVEN,
    "odd": bytes(byte ^ 0x80 for byte in _EVEN),
    "mark": bytes(code | 0x80 for code in _SEVEN_BITS),
    "space": _SEVEN_BITS,
    "none": _SEVEN_BITS,
}
"""For `bytes.translate`: each table gives a character the bit 7 that it should have."""


def without_parity(raw: bytes) -> bytes:
    return raw.translate(_SEVEN_BITS)


def has_parity(raw: bytes, parity: ParitySense) -> bool:
    return raw.translate(PARITIES[parity]) == raw


@dataclass(frozen=True, slots=True)
class HexChecksum:
    """The low digits of the sum of the ASCII codes, written out in hex."""

    size: int
    case: HexCase = "upper"

    def spell(self, body: bytes, parity: ParitySense) -> bytes:
        total = sum(without_parity(body)) % 16**self.size
        text = f"{total:0{self.size}x}"
        if self.case == "upper":
            text = text.upper()
        return text.encode("ascii").translate(PARITIES[parity])

    def matches(self, body: bytes, stated: bytes, parity: ParitySense) -> bool:
        """Either case is read."""
        expected = without_parity(self.spell(body, parity))
        return has_parity(stated, parity) and without_parity(stated).upper() == expected.upper()

    def __str__(self) -> str:
        return f"checksum_digits: {self.size}"


@dataclass(frozen=True, slots=True)
class BinaryChecksum:
    """The low bytes of the sum of the ASCII codes, each sent as one character.

    A UART that is set to seven bits and parity sends only the low seven bits of each byte. With
    `parity: none` it sends all eight.
    """

    size: int
    order: ByteOrder = "high_first"

    def spell(self, body: bytes, parity: ParitySense) -> bytes:
        total = sum(without_parity(body)) % (1 << 8 * self.size)
        spelled = total.to_bytes(self.size, "big" if self.order == "high_first" else "little")
        if parity == "none":
            return spelled
        return spelled.translate(PARITIES[parity])

    def matches(self, body: bytes, stated: bytes, parity: ParitySense) -> bool:
        return stated == self.spell(body, parity)

    def __str__(self) -> str:
        if self.size == 1:
            return "checksum_bytes: 1"
        return f"checksum_bytes: {self.size}, checksum_order: {self.order}"


Checksum = HexChecksum | BinaryChecksum
CHECKSUMS: tuple[Checksum, ...] = (
    HexChecksum(2),
    HexChecksum(4),
    BinaryChecksum(1),
    BinaryChecksum(2, "high_first"),
    BinaryChecksum(2, "low_first"),
)
