"""The bridge's wall clock, which inside/sitecustomize.py shifts by what this file holds."""

import struct
import time
from datetime import datetime
from pathlib import Path

HOUR_S = 3600


class WallClock:
    """It jumps by whole hours, so that any time that the bridge states can be traced back."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.write_bytes(bytes(8))

    def shift(self, hours: int) -> None:
        with self.path.open("r+b") as file:
            file.write(struct.pack("q", hours * HOUR_S))


def trace_back(stated: str) -> tuple[float, int]:
    """A time of the last half hour on the monotonic clock, and the hours by which it was off."""
    ahead = datetime.fromisoformat(stated).timestamp() - _wall_at_zero() - time.monotonic()
    hours = round(ahead / HOUR_S)
    return datetime.fromisoformat(stated).timestamp() - hours * HOUR_S - _wall_at_zero(), hours


def _wall_at_zero() -> float:
    # A pause between the two readings gives too little, so the largest is the best.
    return max(time.time() - time.monotonic() for _ in range(3))
