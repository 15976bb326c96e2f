"""What is written: values that tell one write from another."""

import itertools
from collections.abc import Iterator, Sequence

from tests.soak.site import Point

WRITE_PAUSE_S = 0.3


def commands(points: Sequence[Point]) -> Iterator[tuple[Point, int]]:
    """A number comes again after 4,096 writes, and a relay's position after 16."""
    for turn in itertools.count(1):
        for point in points:
            yield point, turn % 2 if point.is_relay else turn * 1237 % 4096
