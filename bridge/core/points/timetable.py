"""What falls due when."""

import heapq
import math
from collections.abc import Iterator
from typing import Generic, TypeVar

T = TypeVar("T")


class Timetable(Generic[T]):
    """Items that fall due together, as the points of one reading do, share one entry."""

    def __init__(self) -> None:
        self._items: dict[float, list[T]] = {}
        self._times: list[float] = []

    @property
    def next_due(self) -> float:
        return self._times[0] if self._times else math.inf

    def add(self, due: float, *items: T) -> None:
        if due in self._items:
            self._items[due].extend(items)
        else:
            self._items[due] = list(items)
            heapq.heappush(self._times, due)

    def take_due(self, now: float) -> Iterator[tuple[float, list[T]]]:
        while self._times and self._times[0] <= now:
            due = heapq.heappop(self._times)
            yield due, self._items.pop(due)
