"""The requests that may still be answered. The master and the decoder both keep this record.

A reply names neither its node nor its request, so these rules say whose it can be:

1. A request gets at most one reply, however late, and a node answers its requests in order.
2. A request stays open until it has a reply that can be no other's, or until its node echoes a
   later ping. Each ping has data of its own, so an echo is never in doubt.
3. The rivals of a reply are the other open requests that could have the same reply.
4. A request that we did not see, such as one of an earlier program, could have any reply. It stays
   open only until it is overdue, since it probably does not exist.
5. A request is overdue after `OVERDUE_S`, or after twice the delay of the latest reply ever heard.
"""

from dataclasses import dataclass

from adapters.pbus.protocol.codec import Packet, ReplyCode, RequestCode
from adapters.pbus.protocol.question import Question

OVERDUE_S = 2.0
PING_BYTES = 2
UNKNOWN_NODE = 0
_MAX_PINGS = 1024
_MAX_FOR_A_NODE = 64
"""Our master never leaves this many. The decoder may follow one that never pings."""


@dataclass(eq=False, slots=True)
class OpenRequest:
    """A request that has been sent, and whose reply may yet come."""

    address: int
    sent: float
    question: Question | None
    """None if it is not known what was asked."""
    pings: int = 0
    """How often its node has been pinged since."""

    def could_get(self, reply: Packet) -> bool:
        return self.question is None or self.question.accepts(reply)


class OpenRequests:
    """Follows requests and replies by the rules above. It has no I/O and no clock."""

    def __init__(self) -> None:
        self._open: list[OpenRequest] = []
        self._pings: dict[bytes, OpenRequest] = {}
        self._overdue_after = OVERDUE_S

    def add(self, question: Question, now: float) -> OpenRequest:
        request = question.request
        entry = OpenRequest(request.address, now, question)
        earlier = self.of_node(request.address) if self._open else []
        if request.code == RequestCode.CPING and len(request.data) == PING_BYTES:
            for each in earlier:
                each.pings += 1
            self._pings[request.data] = entry
            if len(self._pings) > _MAX_PINGS:
                del self._pings[next(iter(self._pings))]
        else:
            if len(earlier) >= _MAX_FOR_A_NODE:
                self._open.remove(earlier[0])
            self._open.append(entry)
        return entry

    def add_unknown(self, address: int, now: float) -> None:
        """Allow for one request to this node that we did not see."""
        self._open = [each for each in self._open if each.question or each.address != address]
        self._open.append(OpenRequest(address, now, None))

    def close(self, entry: OpenRequest) -> None:
        """The request has been answered beyond doubt, or was never sent."""
        if entry in self._open:
            self._open.remove(entry)

    def take_echo(self, reply: Packet) -> OpenRequest | None:
        """If this is the echo of an open ping, close what its node was asked before that ping."""
        if reply.code != ReplyCode.RECHO or reply.data not in self._pings:
            return None
        ping = self._pings.pop(reply.data)
        for each in self.of_node(ping.address):
            if each.sent <= ping.sent:
                self._open.remove(each)
        return ping

    @property
    def is_empty(self) -> bool:
        """True if no request but a ping is open, as between any two polls of a healthy line."""
        return not self._open

    def of_node(self, address: int) -> list[OpenRequest]:
        return [each for each in self._open if each.address == address]

    def all(self, now: float) -> list[OpenRequest]:
        """The oldest comes first. Pings are left out."""
        self._open = [
            each for each in self._open if each.question or not self.is_overdue(each, now)
        ]
        return list(self._open)

    def rivals(self, reply: Packet, now: float, but: OpenRequest | None) -> list[OpenRequest]:
        if self._open == [but]:
            return []
        return [each for each in self.all(now) if each is not but and each.could_get(reply)]

    def has_sent(self, request: Packet) -> bool:
        """Whether a request that was heard on the line is one of the open ones."""
        entries = (*self._open, *self._pings.values())
        return any(each.question and each.question.request == request for each in entries)

    def is_overdue(self, entry: OpenRequest, now: float) -> bool:
        return now - entry.sent > self._overdue_after

    def note_late_reply(self, entry: OpenRequest, now: float) -> None:
        self._overdue_after = max(self._overdue_after, 2 * (now - entry.sent))
