"""Events that the broker has not taken. They stay in the outbox, and are tried again later.

Events that failed for the same cause form a group. Only a group's oldest event is tried, at pauses
that double. When the broker takes an event of the group's device, the whole group goes out again.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple


class Pauses(NamedTuple):
    """The seconds before a group's first new try, and the most between two."""

    first: float
    longest: float


REFUSED = Pauses(5, 60)
"""A try costs nothing."""
UNHEARD = Pauses(5, 3600)
"""If the bridge merely may not read its events, subscribers get each try as a repeat."""
HANG_UP = Pauses(60, 3600)
"""A try costs the connection."""
UNTIL_RELEASED = Pauses(math.inf, math.inf)


@dataclass
class _Group:
    pauses: Pauses
    pause: float
    due: float
    numbers: set[int] = field(default_factory=set)


class RefusedEvents:
    """Holds the numbers of events. A group's key is a device's path, or any other text."""

    def __init__(self) -> None:
        self._groups: dict[str, _Group] = {}

    def __len__(self) -> int:
        return sum(len(group.numbers) for group in self._groups.values())

    def __contains__(self, key: str) -> bool:
        return key in self._groups

    @property
    def next_due(self) -> float:
        return min((group.due for group in self._groups.values()), default=math.inf)

    def is_oldest(self, key: str, number: int) -> bool:
        return key not in self._groups or number <= min(self._groups[key].numbers)

    def holds(self, number: int) -> bool:
        return any(number in group.numbers for group in self._groups.values())

    def add(self, key: str, number: int, pauses: Pauses, now: float) -> None:
        """An event that is in another group leaves that."""
        if key in self._groups and number in self._groups[key].numbers:
            return
        self.discard(number)
        if key not in self._groups:
            self._groups[key] = _Group(pauses, pauses.first, now + pauses.first)
        self._groups[key].numbers.add(number)

    def discard(self, number: int) -> None:
        for key, group in list(self._groups.items()):
            group.numbers.discard(number)
            if not group.numbers:
                del self._groups[key]

    def take_due(self, now: float) -> list[int]:
        """The oldest event of each group that is due. It stays in its group meanwhile."""
        numbers = []
        for group in self._groups.values():
            if group.due <= now:
                group.pause = min(2 * group.pause, group.pauses.longest)
                group.due = now + group.pause
                numbers.append(min(group.numbers))
        return numbers

    def release(self, key: str) -> set[int]:
        group = self._groups.pop(key, None)
        return group.numbers if group else set()

    def reconnected(self, now: float) -> None:
        """The broker may have new rules and limits."""
        for group in self._groups.values():
            if group.pauses in (REFUSED, UNHEARD):
                group.due = now
