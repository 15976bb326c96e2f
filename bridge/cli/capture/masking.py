"""Keeps out of a capture what the decoder keeps off the screen."""

from collections import deque
from collections.abc import Iterable

from bridge.cli.capture.file import Record
from bridge.model import Decoded, Direction

MASK = ord("*")
HOLD_S = 5.0
"""How long bytes wait for their frame. Some, such as noise, may never get one."""


class _Way:
    def __init__(self) -> None:
        self.held = bytearray()
        self.judged = 0
        """How many of the held bytes have been in a frame."""

    def judge(self, shown: bytes) -> None:
        start, end = self.judged, self.judged + len(shown)
        raw = self.held[start:end]
        if len(raw) == len(shown) and all(b in (a, MASK) for a, b in zip(raw, shown, strict=True)):
            self.held[start:end], self.judged = shown, end
        elif (later := self.held.find(shown, start)) >= 0:
            self.judged = later + len(shown)

    def release(self, count: int) -> bytes:
        data = bytes(self.held[:count])
        del self.held[:count]
        self.judged = max(0, self.judged - count)
        return data


class Masker:
    """A decoder hides a password by showing `*` for each of its bytes.

    It can only tell once it has the whole frame, so records wait here until then.
    """

    def __init__(self) -> None:
        self._ways: dict[Direction, _Way] = {"tx": _Way(), "rx": _Way()}
        self._waiting: deque[tuple[Record, int]] = deque()

    def take(self, record: Record, frames: Iterable[Decoded]) -> list[Record]:
        """Takes a record with the frames that it has ended. Returns those that may be saved."""
        data, is_break = record.data, bool(record.dropped or record.end)
        if data or is_break:
            self._ways[record.direction].held += data
            self._waiting.append((record, len(data)))
        for frame in frames:
            self._ways[frame.direction].judge(frame.data)
        released = []
        while self._waiting:
            first, size = self._waiting[0]
            way = self._ways[first.direction]
            if way.judged < size and not is_break and record.time - first.time < HOLD_S:
                break
            self._waiting.popleft()
            text = way.release(size).hex(" ")
            if size:
                first = Record(first.time, *((text, None) if first.tx else (None, text)))
            released.append(first)
        return released
