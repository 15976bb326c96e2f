"""The text that the original base sends through its serial port."""

import re
from typing import NamedTuple

from adapters.tokenbus.protocol import codec, registers

FAILED = 0xFF
"""The base puts this in place of the echoed command of a station that gave nothing."""
LONGEST_RUN = 288
FIELDS = 39
MAX_LINE_BYTES = 4096
"""A line of sixteen stations needs 2,500 bytes."""

_RECORD = re.compile(rb"([0-9]{1,3})\t([0-9]{1,2})\t([0-9A-F]{1,2})((?:\t[0-9A-F]{1,3}){36})")
_STRAY = re.compile(rb"^[^0-9]+|[^\t -~]+$")
"""This matches noise or an echoed key before a line's first digit, and noise after its end."""
_BREAK = re.compile(rb"[\r\n]|EOF")


class Record(NamedTuple):
    """What the base stored of one station in one round."""

    sample: int
    address: int
    echo: int
    payload: bytes | None
    """The payload is None unless it is a measurement."""

    @property
    def retries(self) -> int:
        """Tell how often the base had repeated its command when the station heard it."""
        send = codec.send_number(self.echo)
        if self.echo == FAILED or send <= 1:
            return 0
        # The first repeat carries 3 for station 1, and 2 for the others.
        return max(1, send - 2) if self.address == 1 else send - 1


class Row(NamedTuple):
    """One line of an upload. A damaged line has no records."""

    raw: bytes
    records: tuple[Record, ...]


class EndOfBlock(NamedTuple):
    """The mark after each block of an upload."""

    raw: bytes = b"EOF"


def parse_line(line: bytes) -> tuple[Record, ...]:
    """Return one sample of one or more stations, or nothing if the line is damaged."""
    fields = _STRAY.sub(b"", line).rstrip(b"\t").split(b"\t")
    records = []
    for start in range(0, len(fields), FIELDS):
        record = _record(b"\t".join(fields[start : start + FIELDS]))
        if record is None:
            return ()
        records.append(record)
    same_sample = len({record.sample for record in records}) == 1
    distinct = len({record.address for record in records}) == len(records)
    return tuple(records) if same_sample and distinct else ()


def is_harmless(text: bytes) -> bool:
    """Recognise what an RS-485 driver leaves on the line, and the echo of our own keys."""
    return not text.strip(b"\x00\xffABCyg")


def _record(text: bytes) -> Record | None:
    match = _RECORD.fullmatch(text)
    if not match:
        return None
    sample, address, echo = int(match[1]), int(match[2]), int(match[3], 16)
    fields = match[4].split()
    # The base prints decimal only in an acquiring run. The echo cannot tell, since a station
    # that missed the command echoes the one before.
    decimal = all(map(bytes.isdigit, fields))
    numbers = [int(field, 10 if decimal else 16) for field in fields]
    if not 1 <= sample <= LONGEST_RUN or address not in codec.STATIONS or max(numbers) > 255:
        return None
    payload = bytes(numbers)
    measured = (
        decimal and codec.command_of(echo) == codec.ACQUIRE and not registers.is_filler(payload)
    )
    return Record(sample, address, echo, payload if measured else None)


class UploadParser:
    """Splits the base's bytes into lines and ends of blocks."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[Row | EndOfBlock]:
        found: list[Row | EndOfBlock] = []
        text = self.pending + data
        start = 0
        for match in _BREAK.finditer(text):
            line = text[start : match.start()][:MAX_LINE_BYTES]
            if not is_harmless(line):
                found.append(Row(line, parse_line(line) if len(line) < MAX_LINE_BYTES else ()))
            if match[0] == b"EOF":
                found.append(EndOfBlock())
            start = match.end()
        rest = text[start:]
        # The last two bytes may be the start of an EOF.
        self.pending = rest[:MAX_LINE_BYTES] + rest[MAX_LINE_BYTES:][-2:]
        return found
