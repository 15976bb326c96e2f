"""How far a value can be trusted."""

from collections.abc import Iterable
from enum import IntEnum


class Quality(IntEnum):
    """The numbers are those of the Modbus quality registers."""

    UNKNOWN = 0
    GOOD = 1
    ASSUMED = 2
    STALE = 3
    OFFLINE = 4
    INVALID = 5

    def __str__(self) -> str:
        return self.name.lower()


USABLE = frozenset({Quality.GOOD, Quality.ASSUMED})

_BEST_TO_WORST = (
    Quality.GOOD,
    Quality.ASSUMED,
    Quality.INVALID,
    Quality.STALE,
    Quality.UNKNOWN,
    Quality.OFFLINE,
)


def worst(qualities: Iterable[Quality]) -> Quality:
    """Return the least trustworthy of these qualities."""
    return max(qualities, key=_BEST_TO_WORST.index)
