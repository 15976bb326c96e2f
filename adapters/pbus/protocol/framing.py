"""Finds packets in what a real line delivers.

An RS-485 driver that turns on or off can add a byte 00 or FF. Both are also valid first bytes of
a packet, and 00 does not change a checksum. So a packet may begin at any of the leading stray
bytes or just after them, and the checksum chooses. No other byte is ever skipped: the data of a
damaged packet could hold a shorter one.
"""

from collections.abc import Callable
from dataclasses import dataclass

from adapters.pbus.protocol import codec
from adapters.pbus.protocol.codec import Damaged, Packet, ReplyCode

STRAY_BYTES = b"\x00\xff"
_LONGEST_PACKET = codec.OVERHEAD + codec.MAX_DATA
_STANDARD_CODES = frozenset(ReplyCode)


@dataclass(frozen=True, slots=True)
class Stray:
    """Bytes 00 and FF that belong to no packet."""

    raw: bytes


@dataclass(frozen=True, slots=True)
class CutOff:
    """The beginning of a packet whose end never came."""

    raw: bytes


Frame = Packet | Damaged | Stray | CutOff
Wanted = Callable[[Packet], bool]


class FrameFinder:
    """Splits received bytes into frames. Every byte ends up in exactly one."""

    def __init__(self) -> None:
        self.pending = b""

    @property
    def inside_packet(self) -> bool:
        """True if more than stray bytes is waiting for its end."""
        return bool(self.pending.strip(STRAY_BYTES))

    def feed(self, data: bytes, wanted: Wanted = lambda packet: False) -> list[Frame]:
        """`wanted` recognises the awaited reply, which may have a reply code of the node's own."""
        self.pending += data
        frames: list[Frame] = []
        while self.pending and (found := self._next(wanted, more_may_come=True)):
            frames += found
        return frames

    def flush(self) -> list[Frame]:
        """Account for what is left, once no more of it can come."""
        frames: list[Frame] = []
        while self.pending:
            frames += self._next(lambda packet: False, more_may_come=False)
        return frames

    def _next(self, wanted: Wanted, *, more_may_come: bool) -> list[Frame]:
        # On a healthy line the reply begins at the first byte, so that is tried before any search.
        first = self._packet_at(0)
        if first and first.address == codec.MASTER and first.code in _STANDARD_CODES:
            self._take(self._end(0))
            return [first]

        strays = len(self.pending) - len(self.pending.lstrip(STRAY_BYTES))
        if strays > 2 * _LONGEST_PACKET:
            return [Stray(self._take(strays - _LONGEST_PACKET))]
        if strays == len(self.pending):
            return [] if more_may_come else [Stray(self._take(strays))]

        starts = range(strays + 1)
        intact = {start: packet for start in starts if (packet := self._packet_at(start))}
        for start, packet in intact.items():
            if packet.address == codec.MASTER and (
                packet.code in _STANDARD_CODES or wanted(packet)
            ):
                return self._take_packet(start, packet)

        # Any other packet may be a stray byte and the beginning of a packet that starts later.
        latest = max(intact, default=0)
        if more_may_come and any(self._end(start) > len(self.pending) for start in starts[latest:]):
            return []
        if intact:
            return self._take_packet(latest, intact[latest])
        return self._take_broken(strays)

    def _end(self, start: int) -> int:
        return start + (self.pending[start] & 0xF) + codec.OVERHEAD

    def _packet_at(self, start: int) -> Packet | None:
        end = self._end(start)
        raw = self.pending[start:end]
        # Three stray zeros have a good checksum, so they can never be believed.
        if end > len(self.pending) or sum(raw) & 0xFF or not raw.strip(STRAY_BYTES):
            return None
        return Packet(raw[0] >> 4, raw[1], raw[2:-1])

    def _take(self, count: int) -> bytes:
        taken, self.pending = self.pending[:count], self.pending[count:]
        return taken

    def _take_strays(self, count: int) -> list[Frame]:
        return [Stray(self._take(count))] if count else []

    def _take_packet(self, start: int, packet: Packet) -> list[Frame]:
        frames = self._take_strays(start)
        self._take(self._end(0))
        return [*frames, packet]

    def _take_broken(self, start: int) -> list[Frame]:
        if start and self.pending[start - 1] == 0 and self.pending[start] in _STANDARD_CODES:
            start -= 1  # That zero is the header of a reply without data.
        frames = self._take_strays(start)
        if self._end(0) > len(self.pending):
            return [*frames, CutOff(self._take(len(self.pending)))]
        return [*frames, Damaged(self._take(self._end(0)))]
