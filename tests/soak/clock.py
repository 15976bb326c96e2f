"""The bridge's clocks, which inside/sitecustomize.py shifts by what a file holds."""

import struct
import time
from datetime import datetime
from pathlib import Path

HOUR_S = 3600


class Clocks:
    """The file has two numbers: the wall clock's shift in seconds, and the suspend time in ns."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._suspended_ns = 0
        path.write_bytes(bytes(16))

    def shift(self, hours: int) -> None:
        """The wall clock jumps by whole hours, so that a stated time can be traced back."""
        self._store(0, hours * HOUR_S)

    def leave_out(self, seconds: float) -> None:
        """The monotonic clock does not count this time, as it does not count a suspend."""
        self._suspended_ns += int(seconds * 1e9)
        self._store(8, self._suspended_ns)

    def _store(self, offset: int, number: int) -> None:
        with self.path.open("r+b") as file:
            file.seek(offset)
            file.write(struct.pack("q", number))


def trace_back(stated: str) -> tuple[float, int]:
    """A time of the last half hour on the monotonic clock, and the hours by which it was off."""
    ahead = datetime.fromisoformat(stated).timestamp() - _wall_at_zero() - time.monotonic()
    hours = round(ahead / HOUR_S)
    return datetime.fromisoformat(stated).timestamp() - hours * HOUR_S - _wall_at_zero(), hours


def _wall_at_zero() -> float:
    # A pause between the two readings gives too little, so the largest is the best.
    return max(time.time() - time.monotonic() for _ in range(3))
