"""What falls due when."""

import heapq
import math
from collections.abc import Callable, Iterator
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

    def add(self, due: float, item: T) -> None:
        if due in self._items:
            self._items[due].append(item)
        else:
            self._items[due] = [item]
            heapq.heappush(self._times, due)

    def take_due(self, now: float) -> Iterator[tuple[float, list[T]]]:
        while self._times and self._times[0] <= now:
            due = heapq.heappop(self._times)
            yield due, self._items.pop(due)

    def remove(self, is_gone: Callable[[T], bool]) -> None:
        for items in self._items.values():
            items[:] = [item for item in items if not is_gone(item)]
