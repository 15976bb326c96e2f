"""Dates the frames of one kind from one station.

A frame names neither its request nor its time, and a station that finds the channel busy keeps
its frame for up to `max_reply_delay`. So a frame gets the earliest time at which it can have been
made:

1. A request without a reply puts the next replies one request further back, until the extra
   reply has come or `max_reply_delay` has passed.
2. The station may have held a frame of its own while a relay write had the channel. So for
   that long after a write, the first frame and every unsolicited one are dated before the write.
3. Requests that were unanswered at a write may be answered at any time after it. As many frames
   are dated before the write, however late they come.
4. A station sends its frames in order, so none is dated before the one that it follows.
"""

import math
from collections import deque
from typing import NamedTuple

MAX_HELD_FRAMES = 3
"""How many frames of one kind a station is taken to hold at most. The paper's station holds one."""


class Dated(NamedTuple):
    """The earliest time at which a frame can have been made, and whether it was asked for."""

    sampled: float
    solicited: bool


class FrameDater:
    """The requests and writes that bear on the date of the next frame."""

    def __init__(self, max_reply_delay: float, lead: float) -> None:
        """`lead` is how long before its arrival a frame is made if the channel is free."""
        self._max_reply_delay = max_reply_delay
        self._lead = lead
        self._asked: deque[float] = deque()
        self._owed_since: deque[float] = deque()
        self._recent_writes: deque[float] = deque()
        self._last_write = self._last_sampled = -math.inf
        self._written_since_frame = False
        self._asked_since_frame = 0
        self._overdue = 0
        self._overdue_before = math.inf

    @property
    def predates_write(self) -> bool:
        """Whether the latest frame may have been made before the latest write."""
        return self._last_sampled < self._last_write

    def ask(self, when: float) -> None:
        self._forget(when)
        self._asked.append(when)
        self._owed_since.append(when)
        self._asked_since_frame += 1

    def write(self, when: float) -> None:
        """Note that a relay write to this station begins."""
        self._forget(when)
        self._recent_writes.append(when)
        self._last_write = when
        self._written_since_frame = True
        if not self._overdue:
            self._overdue_before = when
        self._overdue = max(self._overdue, min(self._asked_since_frame, MAX_HELD_FRAMES))

    def date(self, arrived: float, older_than: float) -> Dated:
        """Take a frame. `older_than` is a write that the count of replies puts after it."""
        self._forget(arrived)
        solicited = bool(self._asked)
        if solicited:
            # The oldest debt must run out, or one lost frame would age every reply for ever.
            self._owed_since.pop()
            sampled = min(self._asked.popleft(), arrived)
        else:
            sampled = arrived - self._lead
        sampled = min(sampled, older_than - self._lead)
        if self._recent_writes and (self._written_since_frame or not solicited):
            sampled = min(sampled, self._recent_writes[0] - self._lead)
        if self._overdue:
            self._overdue -= 1
            sampled = min(sampled, self._overdue_before - self._lead)
        self._written_since_frame = False
        self._asked_since_frame = 0
        self._last_sampled = max(self._last_sampled, sampled)
        return Dated(self._last_sampled, solicited)

    def _forget(self, now: float) -> None:
        while self._owed_since and now - self._owed_since[0] > self._max_reply_delay:
            self._owed_since.popleft()
            self._asked.popleft()
        while self._recent_writes and now - self._recent_writes[0] > self._max_reply_delay:
            self._recent_writes.popleft()
