"""Traffic in words, for `trace` and `replay`."""

from dataclasses import dataclass

from adapters.pbus import sources
from adapters.pbus.protocol import codec, timing
from adapters.pbus.protocol.codec import Damaged, Packet, RequestCode
from adapters.pbus.protocol.framing import CutOff, Frame, FrameFinder, Stray
from adapters.pbus.protocol.open_requests import OpenRequest, OpenRequests
from adapters.pbus.protocol.question import Question
from adapters.pbus.settings import Pbus
from adapters.pbus.sources import Values
from bridge.model import Decoded, Direction

Readings = list[tuple[str, Values]]


@dataclass
class _DoubtfulReply:
    """A reply with rivals. It gives its readings when the master would believe it."""

    entry: OpenRequest
    reply: Packet
    readings: Readings
    repeats_needed: int
    counts_unrepeated: bool
    """Its rivals are overdue, so it is provisional if the master does not ask for it again."""


class PbusDecoder:
    """Goes by addresses, not by direction, so it can also follow another master.

    A reply gives readings by the rules in `Master`.
    """

    def __init__(self, bus: Pbus) -> None:
        self._polls = {
            poll.question.request: (device.key, poll)
            for device in bus.devices
            for poll in sources.polls(device)
        }
        self._own_commands = {
            (device.settings.address, command.code): command
            for device in bus.devices
            for command in device.settings.commands.values()
        }
        self._cut_off_after = timing.timeout(bus.settings)
        self._sent = codec.Parser()
        self._received = FrameFinder()
        self._requests = OpenRequests()
        self._asked: OpenRequest | None = None
        self._own_request: Packet | None = None
        self._doubtful: _DoubtfulReply | None = None
        self._provisional: Readings = []
        self._direction: Direction = "rx"
        self._time = 0.0

    def feed(self, time: float, direction: Direction, data: bytes) -> list[Decoded]:
        found = []
        turned = bool(data) and direction != self._direction
        if turned or time - self._time > self._cut_off_after:
            found += [self._describe(frame) for frame in self._flush()]
        if not data:
            return found
        self._direction, self._time = direction, time
        if direction == "tx":
            return found + [self._describe(frame) for frame in self._sent.feed(data)]
        return found + [self._describe(frame) for frame in self._received.feed(data, self._awaits)]

    def _flush(self) -> list[Frame]:
        frames = self._received.flush()
        if self._sent.pending:
            frames.append(CutOff(self._sent.pending))
            self._sent = codec.Parser()
        return frames

    def _awaits(self, reply: Packet) -> bool:
        return self._asked is not None and self._asked.could_get(reply)

    def _describe(self, frame: Frame) -> Decoded:
        match frame:
            case Stray():
                return Decoded(self._direction, frame.raw, "stray bytes")
            case CutOff():
                self._provisional = []
                return Decoded(self._direction, frame.raw, "cut off")
            case Damaged():
                self._asked, self._provisional = None, []
                return Decoded(self._direction, frame.raw, "bad checksum")
        if frame.address == codec.MASTER:
            remark, readings = self._reply(frame)
            if readings:
                readings, self._provisional = self._provisional + readings, []
        elif self._direction == "rx" and frame == self._own_request:
            self._own_request = None
            remark, readings = " (our own echo)", []
        else:
            remark, readings = "", self._request(frame)
        return Decoded(self._direction, frame.encode(), f"{frame}{remark}", readings)

    def _request(self, request: Packet) -> Readings:
        readings: Readings = []
        if doubtful := self._doubtful:
            if request == Packet(doubtful.entry.address, RequestCode.CLAST):
                doubtful.counts_unrepeated = False
            else:
                self._doubtful = None
                if doubtful.counts_unrepeated:
                    self._requests.close(doubtful.entry)
                    readings, self._provisional = self._provisional, doubtful.readings
        self._own_request = request if self._direction == "tx" else None
        self._asked = self._requests.add(self._question(request), self._time)
        return readings

    def _question(self, request: Packet) -> Question:
        if request in self._polls:
            return self._polls[request][1].question
        command = self._own_commands.get((request.address, request.code))
        return Question(request, codec.MAX_DATA, command=command)

    def _reply(self, reply: Packet) -> tuple[str, Readings]:
        """What to say about the reply, and the readings that it gives or vouches for."""
        asked = self._asked
        if ping := self._requests.take_echo(reply):
            return ("" if ping is asked else f" (late, from node {ping.address})"), []
        if asked is None or asked.question is None or not asked.could_get(reply):
            self._provisional = []
            return " (not awaited)", []
        self._asked = None
        if self._doubtful:
            return self._repeat(self._doubtful, reply)
        readings: Readings = []
        if known := self._polls.get(asked.question.request):
            key, poll = known
            readings = [(key, poll.values(reply))]
        rivals = self._requests.rivals(reply, self._time, but=asked)
        if not rivals:
            self._requests.close(asked)
            return "", readings
        overdue = all(self._requests.is_overdue(each, self._time) for each in rivals)
        self._doubtful = _DoubtfulReply(asked, reply, readings, len(rivals), overdue)
        return f" (node {rivals[-1].address} has yet to answer an earlier request)", []

    def _repeat(self, doubtful: _DoubtfulReply, reply: Packet) -> tuple[str, Readings]:
        if reply != doubtful.reply:
            self._doubtful, self._provisional = None, []
            return " (it differs, so the reply before it is dropped)", []
        doubtful.repeats_needed -= 1
        if doubtful.repeats_needed:
            return " (the same again)", []
        self._doubtful = None
        return " (the same again, so it counts)", doubtful.readings
