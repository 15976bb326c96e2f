"""Commands and replies. Words go high byte first; there is no checksum and no frame marker."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

HEADER_BYTES = 4
HEADER_WORDS = 2
MAX_WORDS = 4095
MAX_DESCRIPTOR_WORDS = 256
"""Our own limit: the document does not give the size of a waveform frame's descriptor."""
LONGEST_REPLY_BYTES = HEADER_BYTES + 2 * (MAX_DESCRIPTOR_WORDS + MAX_WORDS)
MAX_CHARACTERS = 128
EPOCH_UTC = 946_684_800
"""The meter counts seconds from 2000-01-01."""
RESET_TEST = 12

TextLength = Literal["bytes", "words", "wide"]
"""What a text's length counts: bytes, words of two characters, or words of one."""


class BadReply(ValueError):
    """The bytes cannot be the reply to that command."""


class MeterCommand(IntEnum):
    """The commands of the meter's document, by their codes."""

    VERSION = 0x00
    SET_CLOCK = 0x01
    GET_CLOCK = 0x02
    DEBUG_MESSAGE = 0x03
    SELF_TEST = 0x04
    MEASUREMENTS = 0x05
    NEXT_EVENT = 0x06
    NEXT_FRAME = 0x07
    SET_CALIBRATION = 0x08
    GET_CALIBRATION = 0x09
    SET_MEASUREMENT_PARAMETERS = 0x0A
    GET_MEASUREMENT_PARAMETERS = 0x0B
    SET_EVENT_PARAMETERS = 0x0C
    GET_EVENT_PARAMETERS = 0x0D
    FIRMWARE_PACKET = 0x0E

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


class Status(IntEnum):
    """The code in the first word of a reply."""

    OK = 0x00
    EMPTY = 0x10
    UNKNOWN_COMMAND = 0x80
    TOO_SHORT = 0x81
    BAD_TIME = 0x90
    BAD_TEST = 0x91
    BAD_ADDRESS = 0x92
    BAD_DATA = 0x93
    ERASE_FAILED = 0x94
    WRITE_FAILED = 0x95
    BAD_PACKET = 0x96
    WRONG_PASSWORD = 0xA0

    def __str__(self) -> str:
        return f"{_MEANINGS[self]} (code {self.value:02X})"


_MEANINGS = {
    Status.OK: "done",
    Status.EMPTY: "the queue is empty",
    Status.UNKNOWN_COMMAND: "unknown command",
    Status.TOO_SHORT: "the command is too short",
    Status.BAD_TIME: "bad time",
    Status.BAD_TEST: "no such self-test",
    Status.BAD_ADDRESS: "bad address or length",
    Status.BAD_DATA: "bad data",
    Status.ERASE_FAILED: "erasing the flash memory failed",
    Status.WRITE_FAILED: "writing the flash memory failed",
    Status.BAD_PACKET: "bad packet number, total or length",
    Status.WRONG_PASSWORD: "wrong password",
}

WITH_PASSWORD = frozenset(
    {
        MeterCommand.SET_CALIBRATION,
        MeterCommand.SET_MEASUREMENT_PARAMETERS,
        MeterCommand.SET_EVENT_PARAMETERS,
        MeterCommand.FIRMWARE_PACKET,
    }
)
WITH_TEXT = frozenset({MeterCommand.VERSION, MeterCommand.DEBUG_MESSAGE, MeterCommand.SELF_TEST})
# What the length word may say, less the header. Commands that are not here set something.
_LENGTHS = {
    MeterCommand.VERSION: (1, MAX_CHARACTERS),
    MeterCommand.GET_CLOCK: (3, 3),
    MeterCommand.DEBUG_MESSAGE: (0, MAX_CHARACTERS),
    MeterCommand.SELF_TEST: (0, MAX_CHARACTERS),
    MeterCommand.MEASUREMENTS: (1, MAX_WORDS),
    MeterCommand.NEXT_EVENT: (0, MAX_WORDS),
    MeterCommand.NEXT_FRAME: (0, MAX_DESCRIPTOR_WORDS + MAX_WORDS),
    MeterCommand.GET_CALIBRATION: (1, MAX_WORDS),
    MeterCommand.GET_MEASUREMENT_PARAMETERS: (1, MAX_WORDS),
    MeterCommand.GET_EVENT_PARAMETERS: (1, MAX_WORDS),
}
_BARE_LENGTH = b"\x00\x02"
_PADS = (b"", b"\x00", b" ", b"\xff")


def pack(values: Iterable[int]) -> bytes:
    return b"".join(value.to_bytes(2) for value in values)


def words(data: bytes) -> list[int]:
    return list(struct.unpack_from(f">{len(data) // 2}H", data))


@dataclass(frozen=True, slots=True)
class Request:
    """A command, and the words that follow its header."""

    command: MeterCommand
    body: bytes = field(default=b"", repr=False)  # it may begin with the password

    def encode(self) -> bytes:
        return pack((self.command, HEADER_WORDS + len(self.body) // 2)) + self.body


@dataclass(frozen=True, slots=True)
class Reply:
    """A reply that has been parsed."""

    status: Status
    body: bytes = b""
    """Of a text, its characters, whichever way they were sent."""

    @property
    def ok(self) -> bool:
        return self.status is Status.OK

    @property
    def text(self) -> str:
        """One printable line: anything else is escaped, so that it cannot forge a log entry."""
        return "".join(
            chr(byte) if 0x20 <= byte < 0x7F else f"\\x{byte:02x}" for byte in self.body.strip()
        )


def set_clock(utc: float) -> Request:
    seconds, milliseconds = divmod(round((utc - EPOCH_UTC) * 1000), 1000)
    return Request(MeterCommand.SET_CLOCK, struct.pack(">IH", seconds, milliseconds))


def clock(body: bytes) -> float | None:
    """Seconds since 1970, or None if the body is no time."""
    if len(body) != 6:
        return None
    seconds, milliseconds = int.from_bytes(body[:4]), int.from_bytes(body[4:])
    return EPOCH_UTC + seconds + milliseconds / 1000 if milliseconds < 1000 else None


def self_test(number: int) -> Request:
    return Request(MeterCommand.SELF_TEST, pack([number]))


def measurements(start: int, count: int | None = None) -> Request:
    return Request(MeterCommand.MEASUREMENTS, pack([start] if count is None else [start, count]))


def firmware_packet(number: int, total: int, image: bytes) -> bytes:
    """What follows the password. A byte at an even address is its word's low byte."""
    image += b"\xff" * (len(image) % 2)  # as erased flash reads
    swapped = bytearray(image)
    swapped[0::2], swapped[1::2] = image[1::2], image[0::2]
    return pack((number, total)) + swapped


def with_password(command: MeterCommand, password: int, rest: bytes) -> Request:
    return Request(command, password.to_bytes(4) + rest)


def extent(request: Request, data: bytes, text_length: TextLength | None) -> tuple[int, int]:
    """The fewest and most bytes that a reply which begins with `data` can have.

    They differ where the document leaves room: a length word after an error code, a pad byte
    after a text, and any text while `text_length` is unknown. Only silence tells those apart.
    """
    if len(data) < 2:
        return 2, HEADER_BYTES
    if _status(data) is not Status.OK:
        return 2, HEADER_BYTES
    if len(data) < HEADER_BYTES:
        return HEADER_BYTES, HEADER_BYTES
    count = int.from_bytes(data[2:4]) - HEADER_WORDS
    least, most = _LENGTHS.get(request.command, (0, 0))
    if request.command is MeterCommand.MEASUREMENTS and len(request.body) == 4:
        least = most = int.from_bytes(request.body[2:])
    if not least <= count <= most:
        raise BadReply(f"impossible length {count + HEADER_WORDS}")
    if request.command not in WITH_TEXT or text_length in ("words", "wide"):
        return HEADER_BYTES + 2 * count, HEADER_BYTES + 2 * count
    return HEADER_BYTES + count, HEADER_BYTES + count + (count % 2 if text_length else count)


def parse(request: Request, data: bytes, text_length: TextLength | None) -> Reply:
    """Decode all that arrived between a command and the silence after its reply."""
    least, most = extent(request, data, text_length)
    if len(data) < least:
        raise BadReply(f"cut off after {len(data)} bytes")
    status, body = _status(data), data[HEADER_BYTES:]
    # Bytes that slipped in anywhere push as many out at the end, so none of it can be trusted.
    if len(data) > most or (status is not Status.OK and data[2:] not in (b"", _BARE_LENGTH)):
        raise BadReply("more bytes than its length allows")
    if body and request.command in WITH_TEXT:
        body = _characters(data, text_length or text_length_of(data))
    reply = Reply(status, body)
    if request.command is MeterCommand.VERSION and not (reply.ok and _is_text(body)):
        raise BadReply("no version text" if reply.ok else str(status))
    return reply


def text_length_of(data: bytes) -> TextLength:
    """What the length of a whole text reply must have counted."""
    count, body = int.from_bytes(data[2:4]) - HEADER_WORDS, data[HEADER_BYTES:]
    if len(body) == 2 * count:
        return "words" if any(body[0::2]) else "wide"
    if len(body) in (count, count + count % 2):
        return "bytes"
    raise BadReply("its length counts neither bytes nor words")


def _characters(data: bytes, text_length: TextLength) -> bytes:
    body = data[HEADER_BYTES:]
    if text_length == "wide":
        if any(body[0::2]):
            raise BadReply("not one character a word")
        return body[1::2]
    if text_length == "bytes":
        count = int.from_bytes(data[2:4]) - HEADER_WORDS
        # A pad byte may or may not follow, so a byte gained or lost shows only in what ends it.
        if body[count:] not in _PADS or body[count - 1] == 0:
            raise BadReply("the text does not end where its length says")
        return body[:count]
    return body.removesuffix(b"\0")


def _is_text(body: bytes) -> bool:
    return bool(body.strip()) and all(0x20 <= byte < 0x7F or byte in b"\t\r\n" for byte in body)


def _status(data: bytes) -> Status:
    try:
        return Status(int.from_bytes(data[:2]))
    except ValueError:
        raise BadReply("unknown reply code") from None
