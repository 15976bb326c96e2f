"""Radio packets, and the SLIP frames in which the modem carries them."""

from binascii import crc_hqx
from typing import Final, NamedTuple

from bridge.model import LinkError

BASE = 0
EVERYONE = 0xFF
STATIONS = range(1, 17)
HIGHEST_SEND = 0xF

# The low nibble of the control byte is the packet's kind.
COMMAND: Final = 0
ACK: Final = 1
NACK: Final = 2
TOKEN: Final = 3
ENERGY: Final = 4
VOLTAGE: Final = 5

# Stations compare the whole control byte, whose high nibble counts the packets of a message.
BASE_TOKEN_CONTROL: Final = 0x23
STATION_ACK_CONTROL: Final = 0x41
ENERGY_CONTROL: Final = 0x44
VOLTAGE_CONTROL: Final = 0x45

# The high nibble of a command byte is the command, and the low one counts its sends.
RESET: Final = 0xA0
RECHECK: Final = 0xB0
ACQUIRE: Final = 0xC0

PAYLOAD_BYTES = 18
_HEADER_BYTES = 4
_COUNT_MASK = 0x9F
"""Bits 5 and 6 of the count control the preamble. Bit 7 is never set in a true packet."""
_INFORMATION_BYTES = {
    COMMAND: (1,),
    ACK: (1,),
    NACK: (0, 1),  # The thesis's prose gives it none, and its firmware one.
    TOKEN: (1,),
    ENERGY: (PAYLOAD_BYTES,),
    VOLTAGE: (PAYLOAD_BYTES,),
}
_COMMANDS = {RESET: "reset", RECHECK: "recheck", ACQUIRE: "acquire"}

_END = b"\xc0"
_ESCAPE = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESCAPE = b"\xdb\xdd"
MAX_FRAME_BYTES = 60
"""This fits the chip's longest packet and its CRC, with every byte escaped."""


def command_of(command_byte: int) -> int:
    """Return `RESET`, `RECHECK` or `ACQUIRE` from a command byte or its echo."""
    return command_byte & 0xF0


def send_number(command_byte: int) -> int:
    """Return which send of its command this byte is. The first is 1."""
    return command_byte & 0xF


class Packet(NamedTuple):
    """One radio packet, without its count byte."""

    control: int
    source: int
    destination: int
    information: bytes

    @property
    def kind(self) -> int:
        return self.control & 0xF

    @property
    def from_base(self) -> bool:
        """The token that the base passes on for a failed station has that station as its source."""
        return self.source == BASE or self.control == BASE_TOKEN_CONTROL

    def encode(self) -> bytes:
        # A longer packet's count could reach bit 7, which addresses the radio chip's EEPROM.
        if len(self.information) > PAYLOAD_BYTES:
            raise ValueError(f"a packet holds at most {PAYLOAD_BYTES} bytes of information")
        count = _HEADER_BYTES + len(self.information)
        return bytes((count, self.control, self.source, self.destination)) + self.information

    def __str__(self) -> str:
        kind = self.kind
        last = self.information[-1] if self.information else 0
        name = _COMMANDS.get(command_of(last), f"command {last >> 4:X}")
        order = f"{name}, send {send_number(last)}"
        if kind == COMMAND:
            return order
        if kind == ACK:
            return "all clear" if self.from_base else f"station {self.source} ACK of {order}"
        if kind == NACK:
            return f"NACK to station {self.destination}, expected {last:02X}"
        if kind == TOKEN:
            if not self.from_base:
                return f"station {self.source} token to {self.destination}"
            on_behalf = f" for station {self.source}" if self.source else ""
            return f"token to {self.destination}{on_behalf}"
        return f"station {self.source} {'energy' if kind == ENERGY else 'voltage'}"


class Damaged(NamedTuple):
    """Bytes that are no valid frame or packet, and what is wrong with them."""

    raw: bytes
    error: LinkError


def command(byte: int) -> Packet:
    return Packet(0x20, BASE, EVERYONE, bytes((byte,)))


def token(destination: int, source: int = BASE) -> Packet:
    return Packet(BASE_TOKEN_CONTROL, source, destination, b"\xaa")


def nack(station: int, expected: int) -> Packet:
    return Packet(0x12, BASE, station, bytes((expected,)))


def all_clear(byte: int) -> Packet:
    return Packet(0x11, BASE, EVERYONE, bytes((byte,)))


def decode(raw: bytes) -> Packet | Damaged:
    """Decode a packet by its kind. The thesis's figures and firmware differ on the high nibble."""
    if len(raw) < _HEADER_BYTES or raw[0] & _COUNT_MASK != len(raw):
        return Damaged(raw, LinkError.FRAMING)
    _, control, source, destination = raw[:_HEADER_BYTES]
    kind = control & 0xF
    has_right_length = len(raw) - _HEADER_BYTES in _INFORMATION_BYTES.get(kind, ())
    never_sent = (ENERGY, VOLTAGE) if source == BASE else (COMMAND, NACK)
    if not has_right_length or source > STATIONS[-1] or kind in never_sent:
        return Damaged(raw, LinkError.UNEXPECTED)
    return Packet(control, source, destination, raw[_HEADER_BYTES:])


def frame(packet: Packet) -> bytes:
    raw = packet.encode()
    body = raw + crc_hqx(raw, 0xFFFF).to_bytes(2)
    return _END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class FrameParser:
    """Splits the modem's bytes into SLIP frames, and decodes the packet in each."""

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
