"""Finds a reply among the bytes 00 and FF that a line driver adds when it turns on or off.

There is no checksum, so a stray byte is passed over only where it can be nothing else:

- Before a reply it makes the code or the length impossible, and is recognised by that.
- After a reply without a body, it cannot have displaced anything.
- After a body it looks exactly like a byte that slipped in and pushed the last one out. It is
  passed over only on a line that has been adding the same number to every reply.
"""

from adapters.pqm.protocol import codec
from adapters.pqm.protocol.codec import BadReply, MeterCommand, Reply, Request, Status, TextLength

STRAY_BYTES = b"\x00\xff"
MAX_STRAYS = 3
"""At most this many are passed over on each side of a reply."""
REPLIES_TO_LEARN_FROM = 3
STRAYS_AFTER_REPLY = "stray bytes followed the reply, so its words may be shifted"

_BARE_LENGTH = b"\x00\x02"
_WITHOUT_BODY = frozenset(
    [codec.pack([status]) + _BARE_LENGTH for status in Status]
    + [codec.pack([status]) for status in Status if status is not Status.OK]
)


def _without_body(frame: bytes) -> bytes | None:
    """The reply, if `frame` is one that has no body and is followed by strays at most."""
    reply = frame.rstrip(STRAY_BYTES)
    return reply if reply in _WITHOUT_BODY and len(frame) - len(reply) <= MAX_STRAYS else None


def _strays_at_end(frame: bytes) -> int:
    return min(MAX_STRAYS, len(frame) - len(frame.rstrip(STRAY_BYTES)))


def reply_start(request: Request, data: bytes, text_length: TextLength | None) -> int:
    """How many stray bytes come before the reply, judging by what has arrived so far."""
    strays = len(data) - len(data.lstrip(STRAY_BYTES))
    for start in range(min(strays, MAX_STRAYS) + 1):
        frame = data[start:]
        # A zero and then code 10 would otherwise pass for the start of a very long reply.
        if start < strays and _without_body(frame[1:]):
            continue
        try:
            _, most = codec.extent(request, frame, text_length)
        except BadReply:
            continue
        if len(frame) <= most + MAX_STRAYS:
            return start
    return 0


def parse_version(data: bytes, stated: TextLength | None) -> tuple[Reply, TextLength]:
    """The text is printable, so it shows by itself whether a stray byte is inside or after it."""
    request = Request(MeterCommand.VERSION)
    frame = data[reply_start(request, data, stated) :]
    faults = []
    for strays in range(_strays_at_end(frame) + 1):
        candidate = frame[: len(frame) - strays]
        try:
            reply = codec.parse(request, candidate, stated)
            return reply, stated or codec.text_length_of(candidate)
        except BadReply as fault:
            faults.append(fault)
    raise faults[0]


class Framing:
    """Parses the replies to all commands but Version, and learns what the line adds to them."""

    def __init__(self) -> None:
        self.trailing = 0
        """How many stray bytes follow every reply."""
        self.is_settled = False
        """False until a reply has shown that `trailing` is right."""
        self._last_excess = 0
        self._times_seen = 0

    def extent(
        self, request: Request, data: bytes, text_length: TextLength | None
    ) -> tuple[int, int]:
        """As `codec.extent`, with the stray bytes."""
        start = reply_start(request, data, text_length)
        least, most = codec.extent(request, data[start:], text_length)
        unknown = not self.is_settled and request.command in (
            MeterCommand.VERSION,
            MeterCommand.GET_CLOCK,
        )
        return start + least, start + most + (MAX_STRAYS if unknown else self.trailing)

    def saw_version(self, data: bytes) -> None:
        """A version that ends in 00 proves nothing, because that may be its own pad byte."""
        if not _strays_at_end(data):
            self._learn(0)
            self.is_settled = True

    def parse(self, request: Request, data: bytes, text_length: TextLength | None) -> Reply:
        frame = data[reply_start(request, data, text_length) :]
        if bare := _without_body(frame):
            reply = codec.parse(request, bare, text_length)
            self._learn(len(frame) - len(bare))
            return reply
        expected = self.trailing
        least, most = codec.extent(request, frame, text_length)
        excess = len(frame) - most
        if least == most and 0 <= excess <= _strays_at_end(frame):
            self._learn(excess)
            if excess > expected:
                raise BadReply(STRAYS_AFTER_REPLY)
        # Where the usual strays seem to be missing, a byte of the body may be missing instead.
        strays = min(expected, _strays_at_end(frame))
        return codec.parse(request, frame[: len(frame) - strays], text_length)

    def _learn(self, excess: int) -> None:
        self._times_seen = self._times_seen + 1 if excess == self._last_excess else 1
        self._last_excess = excess
        if self._times_seen >= REPLIES_TO_LEARN_FROM:
            self.trailing = excess
        self.is_settled = excess == self.trailing
        if not self.is_settled:
            self.trailing = 0
