"""Decides which write an acknowledgement is for. Time alone never settles that.

An acknowledgement does not name its write, and any frame can be lost or late. For each station:

1. Every request joins a list. A reply is credited to the oldest request on the list that it fits.
2. A station answers in order, so the requests before that one leave the list unanswered.
3. That proof can fail, because what looked like the reply to a poll may have been unsolicited.
   So an acknowledgement that left the list is remembered as missing, and a write is confirmed only
   when it has been credited with more acknowledgements than are missing.
4. After such a confirmation one stays missing for good. A single acknowledgement therefore never
   confirms a write once a like one has gone astray.

The driver sends a write again until it is confirmed. That is harmless, as no frame toggles a relay.
"""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from adapters.spiral.messages import Message, Purpose

MAX_MISSING = 3
"""Missing acknowledgements that look alike are counted up to this number."""
MAX_UNANSWERED = 64
KEPT_AT_LEAST_S = 600.0
"""A request also leaves the list, as in rule 2, when it is behind by both of these limits."""


@dataclass(eq=False)
class Receipt:
    """What has been heard for one write, over all the frames that carry it."""

    reply: Message
    """The acknowledgement that the write should get."""
    credits: int = 0
    confirmed: bool = False


class _Request(NamedTuple):
    sent: float
    reply: Purpose
    receipt: Receipt | None = None


class Acknowledgements:
    """The requests that one station has not answered."""

    def __init__(self) -> None:
        self._unanswered: deque[_Request] = deque()
        self._missing: Counter[Message] = Counter()
        # An earlier run of the bridge may have left a write that is still to be acknowledged.
        self._heard_station = False

    def polled(self, reply: Purpose, when: float) -> None:
        self._add(_Request(when, reply))

    def written(self, receipt: Receipt, when: float) -> None:
        self._add(_Request(when, Purpose.RELAY_REPLY, receipt))

    def heard_data(self, reply: Purpose) -> None:
        self._heard_station = True
        for index, request in enumerate(self._unanswered):
            if request.reply is reply:
                self._answer(index)
                return

    def heard_acknowledgement(self, reply: Message) -> bool:
        """Returns False if no write on the list can have caused it."""
        is_first_frame, self._heard_station = not self._heard_station, True
        for index, (_, _, receipt) in enumerate(self._unanswered):
            if receipt and receipt.reply == reply:
                if not is_first_frame:
                    self._answer(index)
                    self._credit(receipt)
                return True
        return False

    def shortcut(self, receipt: Receipt, replies: Iterable[Purpose]) -> Purpose | None:
        """The kind of data to poll for, if that clears older writes sooner than repeating this."""
        requests = list(self._unanswered)
        older = [
            index
            for index, (_, _, other) in enumerate(requests)
            if other and other is not receipt and other.reply == receipt.reply
        ]
        if not older:
            return None
        ahead = Counter(request.reply for request in requests[: older[-1]])
        best = min(replies, key=ahead.__getitem__)
        polls_needed = ahead[best] + 1
        # After the polls the older writes count as missing, and each of those costs a frame too.
        if polls_needed + MAX_MISSING < len(older):
            return best
        return None

    def _add(self, request: _Request) -> None:
        too_old = request.sent - KEPT_AT_LEAST_S
        while len(self._unanswered) >= MAX_UNANSWERED and self._unanswered[0].sent < too_old:
            self._give_up_oldest()
        self._unanswered.append(request)

    def _answer(self, index: int) -> None:
        for _ in range(index):
            self._give_up_oldest()
        self._unanswered.popleft()

    def _give_up_oldest(self) -> None:
        if receipt := self._unanswered.popleft().receipt:
            self._missing[receipt.reply] = min(self._missing[receipt.reply] + 1, MAX_MISSING)

    def _credit(self, receipt: Receipt) -> None:
        receipt.credits += 1
        missing = self._missing[receipt.reply]
        if receipt.credits > missing and not receipt.confirmed:
            receipt.confirmed = True
            if missing:
                self._missing[receipt.reply] = 1
