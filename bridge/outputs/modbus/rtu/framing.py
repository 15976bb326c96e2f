"""Finds RTU frames in the bytes of a line that other slaves share. It has no I/O and no clock.

USB adapters and networks hide the silence between frames, so a frame is known by its length and
its CRC. pymodbus supplies both. Its own `decode` is of no use on a shared line: it takes another
slave's reply for a damaged request, and drops whatever follows.

The rules:

- `feed` takes only frames that follow directly on the last one. It passes over the 00 or FF that a
  driver leaves when it turns round. At anything else it waits.
- `flush` is for when the line has fallen silent, and searches what is left. A frame that it finds
  after damage counts only if the end or another frame follows. Otherwise it could be part of the
  data of a damaged frame.
- A frame whose length pymodbus cannot tell counts only if it is all that is left.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from bridge.outputs.modbus import exceptions

STRAY = b"\x00\xff"
MIN_FRAME = 4
MAX_FRAME = 256
MAX_UNDECIDED = 4 * MAX_FRAME
"""Beyond this many bytes that make no frame, the oldest are dropped as damage."""

_REQUESTS = DecodePDU(is_server=True)
_REPLIES = DecodePDU(is_server=False)
_FRAMER = FramerRTU(_REQUESTS)


class Frame(NamedTuple):
    """An intact frame."""

    unit_id: int
    pdu: bytes
    is_request: bool
    """False if it can only be a reply. The reply to function 5 or 6 looks like its request."""

    @property
    def size(self) -> int:
        return 1 + len(self.pdu) + 2


class Damage(NamedTuple):
    """Bytes that belong to no intact frame."""

    data: bytes


def encode(unit_id: int, pdu: bytes) -> bytes:
    return _FRAMER.encode(pdu, unit_id, 0)


def is_request(data: bytes) -> bool:
    """Whether these bytes are one intact request, and nothing else."""
    return 0 < _intact_size(_REQUESTS, data) == len(data)


def is_modbus_tcp(data: bytes) -> bool:
    """Whether these bytes are one Modbus TCP frame. Its protocol id is 0, and its length fits."""
    return len(data) >= 8 and int.from_bytes(data[2:6]) == len(data) - 6


def is_modbus_ascii(data: bytes) -> bool:
    return re.fullmatch(rb":[0-9A-F]{6,}\r\n", data) is not None


class FrameReader:
    """Turns the bytes of one line into frames and damage, in the order in which they came."""

    def __init__(self, is_ours: Callable[[int], bool]) -> None:
        self._is_ours = is_ours
        self._buffer = b""

    @property
    def undecided(self) -> bool:
        """It holds the beginning of a frame, or damage. `flush` tells which."""
        return bool(self._buffer.strip(STRAY))

    def feed(self, data: bytes) -> list[Frame | Damage]:
        found: list[Frame | Damage] = []
        self._buffer += data
        if len(self._buffer) > MAX_UNDECIDED:
            found.append(Damage(self._buffer[:-MAX_UNDECIDED]))
            self._buffer = self._buffer[-MAX_UNDECIDED:]
        while frame := self._take_next(more_may_come=True):
            found.append(frame)
        return found

    def flush(self) -> list[Frame | Damage]:
        found: list[Frame | Damage] = []
        while self.undecided:
            frame = self._take_next(more_may_come=False) or self._take_unknown()
            found.append(frame or self._take_damage())
        self._buffer = b""
        return found

    def _take_next(self, more_may_come: bool) -> Frame | None:
        strays = len(self._buffer) - len(self._buffer.lstrip(STRAY))
        # The last 00 may be no stray byte, but the address of a broadcast.
        starts = (strays, strays - 1) if strays else (0,)
        for start in starts:
            if frame := self._frame_at(start, more_may_come):
                self._buffer = self._buffer[start + frame.size :]
                return frame
        return None

    def _frame_at(self, start: int, more_may_come: bool = False) -> Frame | None:
        data = self._buffer[start : start + MAX_FRAME]
        if size := _intact_size(_REQUESTS, data):
            return Frame(data[0], data[1 : size - 2], is_request=True)
        # The beginning of a request can pass for a reply, so ours get the time to arrive whole.
        if more_may_come and data and self._is_ours(data[0]):
            return None
        if size := _intact_size(_REPLIES, data):
            return Frame(data[0], data[1 : size - 2], is_request=False)
        return None

    def _take_unknown(self) -> Frame | None:
        data = self._buffer.lstrip(STRAY)
        if not _is_intact(data):
            return None
        self._buffer = b""
        return Frame(data[0], data[1:-2], is_request=data[1] < exceptions.FLAG)

    def _take_damage(self) -> Damage:
        end = len(self._buffer)
        start = next(filter(self._resumes_at, range(1, end)), end)
        damage, self._buffer = self._buffer[:start], self._buffer[start:]
        return Damage(damage)

    def _resumes_at(self, start: int) -> bool:
        frame = self._frame_at(start)
        if frame is None:
            return False
        after = start + frame.size
        if after < len(self._buffer) and self._buffer[after] in STRAY:
            after += 1
        return after == len(self._buffer) or self._frame_at(after) is not None


def _intact_size(decoder: DecodePDU, data: bytes) -> int:
    """Return the size of the intact request or reply with which the data begins, or else 0."""
    if len(data) < MIN_FRAME or (decoder is _REQUESTS and data[1] >= exceptions.FLAG):
        return 0
    try:
        size = decoder.calculateRtuFrameSize(data)
    except IndexError:  # The byte count has not come yet.
        return 0
    return size if size <= len(data) and _is_intact(data[:size]) else 0


def _is_intact(frame: bytes) -> bool:
    if not MIN_FRAME <= len(frame) <= MAX_FRAME:
        return False
    return FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:]))
