"""The requests of one kind that a station has not answered, for dating its replies."""

from collections import deque


class Backlog:
    """A reply does not name its request, and a station that finds the channel busy keeps it.

    So each request without a reply puts the next replies one request further back, until the
    extra reply has come or can come no more.
    """

    def __init__(self, lateness: float) -> None:
        self._lateness = lateness
        self._asked: deque[float] = deque()
        self._owed_since: deque[float] = deque()

    def ask(self, when: float) -> None:
        self._forget(when)
        self._asked.append(when)
        self._owed_since.append(when)

    def answer(self, when: float) -> float | None:
        """The time of the earliest request that a reply can be for. None if there is none."""
        self._forget(when)
        if not self._asked:
            return None
        # The oldest debt must run out, or one lost frame would age every reply for ever.
        self._owed_since.pop()
        return self._asked.popleft()

    def _forget(self, now: float) -> None:
        while self._owed_since and now - self._owed_since[0] > self._lateness:
            self._owed_since.popleft()
            self._asked.popleft()
