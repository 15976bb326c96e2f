"""Radio packets, and the SLIP frames in which the modem carries them."""

from binascii import crc_hqx
from typing import Final, NamedTuple

from bridge.model import LinkError

BASE = 0
EVERYONE = 0xFF
STATIONS = range(1, 17)
HIGHEST_SEND = 0xF

# The low nibble of the control byte.
COMMAND: Final = 0
ACK: Final = 1
NACK: Final = 2
TOKEN: Final = 3
ENERGY: Final = 4
VOLTAGE: Final = 5

# The high nibble of a command byte. The low one counts its sends.
RESET: Final = 0xA0
RECHECK: Final = 0xB0
ACQUIRE: Final = 0xC0

PAYLOAD_BYTES = 18
_HEADER_BYTES = 4
_INFORMATION_BYTES = {
    COMMAND: (1,),
    ACK: (1,),
    NACK: (0, 1),  # the thesis's prose gives it none, and its firmware one
    TOKEN: (1,),
    ENERGY: (PAYLOAD_BYTES,),
    VOLTAGE: (PAYLOAD_BYTES,),
}
_COMMANDS = {RESET: "reset", RECHECK: "recheck", ACQUIRE: "acquire"}

_END, _ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
MAX_FRAME_BYTES = 60
"""The chip's longest packet and its CRC, with every byte escaped."""


class Packet(NamedTuple):
    control: int
    source: int
    destination: int
    information: bytes

    @property
    def from_base(self) -> bool:
        """The token that the base passes on for a failed station has that station as its source."""
        return self.source == BASE or self.control == 0x23

    def encode(self) -> bytes:
        # A longer packet's count could reach bit 7, which addresses the radio chip's EEPROM.
        if len(self.information) > PAYLOAD_BYTES:
            raise ValueError(f"a packet holds at most {PAYLOAD_BYTES} bytes of information")
        count = _HEADER_BYTES + len(self.information)
        return bytes((count, self.control, self.source, self.destination)) + self.information

    def __str__(self) -> str:
        kind, last = self.control & 0xF, self.information[-1] if self.information else 0
        order = f"{_COMMANDS.get(last & 0xF0, f'command {last >> 4:X}')}, send {last & 0xF}"
        if kind == COMMAND:
            return order
        if kind == ACK:
            return "all clear" if self.from_base else f"station {self.source} ACK of {order}"
        if kind == NACK:
            return f"NACK to station {self.destination}, expected {last:02X}"
        if kind == TOKEN:
            if not self.from_base:
                return f"station {self.source} token to {self.destination}"
            stead = f" for station {self.source}" if self.source else ""
            return f"token to {self.destination}{stead}"
        return f"station {self.source} {'energy' if kind == ENERGY else 'voltage'}"


class Damaged(NamedTuple):
    raw: bytes
    error: LinkError


def command(byte: int) -> Packet:
    return Packet(0x20, BASE, EVERYONE, bytes((byte,)))


def token(destination: int, source: int = BASE) -> Packet:
    return Packet(0x23, source, destination, b"\xaa")


def nack(station: int, expected: int) -> Packet:
    return Packet(0x12, BASE, station, bytes((expected,)))


def all_clear(byte: int) -> Packet:
    return Packet(0x11, BASE, EVERYONE, bytes((byte,)))


def decode(raw: bytes) -> Packet | Damaged:
    """Goes by the type nibble, since the thesis's figures and firmware differ on the other."""
    if len(raw) < _HEADER_BYTES or raw[0] & 0x9F != len(raw):
        return Damaged(raw, LinkError.FRAMING)
    _, control, source, destination = raw[:_HEADER_BYTES]
    kind = control & 0xF
    if (
        len(raw) - _HEADER_BYTES not in _INFORMATION_BYTES.get(kind, ())
        or source > STATIONS[-1]
        or (kind in (COMMAND, NACK) if source else kind in (ENERGY, VOLTAGE))
    ):
        return Damaged(raw, LinkError.UNEXPECTED)
    return Packet(control, source, destination, raw[_HEADER_BYTES:])


def frame(packet: Packet) -> bytes:
    raw = packet.encode()
    body = raw + crc_hqx(raw, 0xFFFF).to_bytes(2)
    return _END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class FrameParser:
    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[Packet | Damaged]:
        *bodies, rest = (self._pending + data).split(_END)
        self._pending = rest[: MAX_FRAME_BYTES + 1]
        return [_unframe(body[: MAX_FRAME_BYTES + 1]) for body in bodies if body]


def _unframe(body: bytes) -> Packet | Damaged:
    escapes = body.count(_ESCAPED_END) + body.count(_ESCAPED_ESCAPE)
    if not 2 < len(body) <= MAX_FRAME_BYTES or body.count(_ESCAPE) != escapes:
        return Damaged(body, LinkError.FRAMING)
    raw = body.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    if crc_hqx(raw, 0xFFFF):
        return Damaged(body, LinkError.CHECKSUM)
    return decode(raw[:-2])
