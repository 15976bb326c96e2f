"""Decides which request a reply can be for, by counting. Time alone never settles that.

A reply does not name its request, and any frame can be lost or late. For each station:

1. Every request joins a list. A reply is credited to the oldest request on the list that it fits.
2. A station answers in order, so the requests before that one leave the list unanswered.
3. That proof can fail, because what looked like the reply to a poll may have been unsolicited.
   So an acknowledgement that left the list is remembered as missing, and a write is confirmed only
   when it has been credited with more acknowledgements than are missing.
4. After such a confirmation one stays missing for good. A single acknowledgement therefore never
   confirms a write once a like one has gone astray.
5. Data that is credited to a poll from before a write may be older than that write.
6. If an earlier run of the bridge left acknowledgements awaited, all of them start as missing.
   In case that run could not say so, a station's first frame is never credited to a write.

The driver sends a write again until it is confirmed. That is harmless, as no frame toggles a relay.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass

from adapters.spiral.protocol.messages import Message, Purpose

MAX_MISSING = 3
"""Missing acknowledgements that look alike are counted up to this number."""
FRAMES_PAST_EARLIER_RUN = 9
"""A station that has sent more frames than this is taken to hold none from an earlier run."""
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


@dataclass(slots=True)
class _Request:
    """A poll or a write frame that is on the list."""

    sent: float
    reply: Purpose
    receipt: Receipt | None = None
    next_write: float = math.inf
    """When the first write after this request began."""


class PendingRequests:
    """The requests that one station has not answered."""

    def __init__(self, *, left_by_earlier_run: bool = False) -> None:
        self._requests: deque[_Request] = deque()
        self._inherited = MAX_MISSING if left_by_earlier_run else 0
        self._missing: defaultdict[Message, int] = defaultdict(lambda: self._inherited)
        self._frames_heard = 0

    @property
    def may_still_acknowledge(self) -> bool:
        """Whether a write of this run or an earlier one may yet be acknowledged in its turn."""
        if self._inherited and self._frames_heard <= FRAMES_PAST_EARLIER_RUN:
            return True
        return any(request.receipt for request in self._requests)

    def polled(self, reply: Purpose, when: float) -> None:
        self._add(_Request(when, reply))

    def written(self, receipt: Receipt | None, when: float) -> None:
        """The receipt is None in a dialect without acknowledgements."""
        for request in self._requests:
            request.next_write = min(request.next_write, when)
        if receipt:
            self._add(_Request(when, Purpose.RELAY_REPLY, receipt))

    def heard_data(self, reply: Purpose) -> float:
        """Returns the time of the earliest write that the data may be older than, or infinity."""
        self._frames_heard += 1
        for index, request in enumerate(self._requests):
            if request.reply is reply:
                self._answer(index)
                return request.next_write
        return math.inf

    def heard_acknowledgement(self, reply: Message) -> bool:
        """Returns False if no write on the list can have caused it."""
        self._frames_heard += 1
        for index, request in enumerate(self._requests):
            receipt = request.receipt
            if receipt and receipt.reply == reply:
                if self._frames_heard > 1:
                    self._answer(index)
                    self._credit(receipt)
                return True
        return False

    def poll_past_older_writes(
        self, receipt: Receipt, replies: Iterable[Purpose]
    ) -> Purpose | None:
        """The kind of data to poll for, if that clears older writes sooner than repeating this."""
        older = [
            index
            for index, request in enumerate(self._requests)
            if request.receipt
            and request.receipt is not receipt
            and request.receipt.reply == receipt.reply
        ]
        # After the polls the older writes count as missing, and each of those costs a frame too.
        return self._shortcut(older, replies, MAX_MISSING)

    def poll_past_older_polls(self, reply: Purpose, replies: Iterable[Purpose]) -> Purpose:
        """The kind of data to poll for, so that this kind is soonest newer than the last write."""
        older = [
            index
            for index, request in enumerate(self._requests)
            if request.reply is reply and request.next_write != math.inf
        ]
        return self._shortcut(older, replies, 0) or reply

    def _shortcut(self, older: list[int], replies: Iterable[Purpose], extra: int) -> Purpose | None:
        """The poll that clears these places in fewer exchanges than there are places, if any."""
        if not older:
            return None
        ahead = Counter(request.reply for request in list(self._requests)[: older[-1] + 1])
        best = min(replies, key=ahead.__getitem__)
        polls_needed = ahead[best] + 1
        return best if polls_needed + extra < len(older) else None

    def _add(self, request: _Request) -> None:
        too_old = request.sent - KEPT_AT_LEAST_S
        while len(self._requests) >= MAX_UNANSWERED and self._requests[0].sent < too_old:
            self._give_up_oldest()
        self._requests.append(request)

    def _answer(self, index: int) -> None:
        for _ in range(index):
            self._give_up_oldest()
        self._requests.popleft()

    def _give_up_oldest(self) -> None:
        if receipt := self._requests.popleft().receipt:
            self._missing[receipt.reply] = min(self._missing[receipt.reply] + 1, MAX_MISSING)

    def _credit(self, receipt: Receipt) -> None:
        receipt.credits += 1
        missing = self._missing[receipt.reply]
        if receipt.credits > missing and not receipt.confirmed:
            receipt.confirmed = True
            if missing:
                self._missing[receipt.reply] = 1
