"""Traffic in words, for `trace` and `replay`."""

from adapters.pbus import codec, sources
from adapters.pbus.codec import Damaged, Packet
from adapters.pbus.settings import Pbus
from bridge.model import Decoded, Direction

# Longer than any gap that an adapter leaves inside a packet.
_CUT_OFF_S = 0.05


class PbusDecoder:
    """Goes by addresses, not by direction, so it can also follow another master."""

    def __init__(self, bus: Pbus) -> None:
        self._polls = {
            poll.question.request: (device.key, poll)
            for device in bus.devices
            for poll in sources.polls(device)
        }
        self._parser = codec.Parser()
        self._asked: Packet | None = None
        self._direction: Direction = "rx"
        self._time = 0.0

    def feed(self, time: float, direction: Direction, data: bytes) -> list[Decoded]:
        found = []
        turned = bool(data) and direction != self._direction
        if self._parser.pending and (turned or time - self._time > _CUT_OFF_S):
            found.append(Decoded(self._direction, self._parser.pending, "cut off"))
            self._parser = codec.Parser()
        if data:
            self._direction, self._time = direction, time
        return found + [self._describe(frame) for frame in self._parser.feed(data)]

    def _describe(self, frame: Packet | Damaged) -> Decoded:
        if isinstance(frame, Damaged):
            self._asked = None
            return Decoded(self._direction, frame.raw, "bad checksum")
        readings = []
        if frame.address != codec.MASTER:
            self._asked = frame
        elif self._asked in self._polls:
            key, poll = self._polls[self._asked]
            if poll.question.accepts(frame):
                self._asked = None
                readings.append((key, poll.values(frame)))
        return Decoded(self._direction, frame.encode(), str(frame), readings)
