"""Samples as the history keeps them, and the rules by which they make up a point's past."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import msgspec

from bridge.model import Value
from bridge.model.quality import Quality

Stored = tuple[int, int, Value | None, int]
"""The time in milliseconds since 1970, the code of the quality, the value, and how long it lasts.

A live sample holds until the next, and has 0 in the last place. An earlier sample, which an adapter
has reported late, says there for how many milliseconds it holds. These are plain tuples for speed.
"""

UNKNOWN = int(Quality.UNKNOWN)
QUALITY_NAMES = {int(quality): str(quality) for quality in Quality}
SLACK_MS = 2
"""Two earlier samples that are no further apart leave no gap. It allows for rounding."""
END_OF_TIME_MS = 253_402_300_799_000
"""The last second of the year 9999."""

time_of: Callable[[Stored], int] = operator.itemgetter(0)
_lasts_of: Callable[[Stored], int] = operator.itemgetter(3)


class Sample(NamedTuple):
    """A sample that an output is to send."""

    time: int
    """In milliseconds since 1970."""
    quality: int
    value: Value | None


def milliseconds(utc: float) -> int:
    """Cut a time to the millisecond that `iso_time` shows for it."""
    return round(utc * 1_000_000) // 1000


def gap(time: int) -> Stored:
    """The sample that marks the beginning of a time in which nothing was recorded."""
    return time, UNKNOWN, None, 0


def columns_of(samples: Sequence[Stored]) -> list[list[Any]]:
    """`zip(*samples)` would make an object for each sample, and so keep the collector busy."""
    return [list(map(operator.itemgetter(column), samples)) for column in range(4)]


def in_order(samples: Sequence[Stored]) -> list[Stored]:
    """Sort by time. Of earlier samples with one time, only the one that came last is kept."""
    if not any(map(_lasts_of, samples)):
        return sorted(samples, key=time_of)
    live: list[Stored] = []
    earlier: dict[int, Stored] = {}
    for sample in samples:
        if sample[3]:
            earlier[sample[0]] = sample
        else:
            live.append(sample)
    return sorted([*earlier.values(), *live], key=time_of)


class Resolver:
    """Turns a point's stored samples, oldest first, into those that users see.

    - Where an earlier sample ends and no other follows, a gap begins.
    - While an earlier sample lasts, it hides each live one that has no value or the same value. The
      point may have been stale at that time, but the measurement has arrived since.
    - A gap that follows a gap is left out.
    """

    def __init__(self) -> None:
        self.last: Stored | None = None
        """The newest sample that was passed on."""

    def feed(self, samples: Iterable[Stored]) -> list[Stored]:
        last, shown = self.last, []
        for sample in samples:
            if last and last[3]:
                time, _, value, lasts = sample
                if time > last[0] + last[3] + SLACK_MS:
                    last = gap(last[0] + last[3])
                    shown.append(last)
                elif not lasts and (value is None or value == last[2]):
                    continue
            if sample[1] == UNKNOWN and last and last[1] == UNKNOWN:
                continue
            shown.append(sample)
            last = sample
        self.last = last
        return shown

    def may_hide(self, sample: Stored) -> bool:
        """Whether what has been fed so far could change how this sample is shown."""
        last = self.last
        if last is None or not last[3] or sample[3]:
            return False
        return sample[0] <= last[0] + last[3] + SLACK_MS

    def finish(self) -> list[Stored]:
        """Give the gap that follows the last sample, if that is an earlier sample."""
        if self.last is None or not self.last[3]:
            return []
        self.last = gap(self.last[0] + self.last[3])
        return [self.last]


class Tally(msgspec.Struct, array_like=True, gc=False):
    """What a point did over some time."""

    covered_ms: int = 0
    """For how long it had a usable value."""
    numeric_ms: int = 0
    """For how long that value was a number. A boolean counts as 0 or 1."""
    integral: float = 0.0
    """The sum of each number times its milliseconds."""
    low: float = math.inf
    high: float = -math.inf
    qualities: int = 0
    """It has the bit `1 << code` of each quality that occurred."""

    def hold(self, sample: Stored, duration_ms: int) -> None:
        _, quality, value, _ = sample
        self.qualities |= 1 << quality
        if value is None:
            return
        self.covered_ms += duration_ms
        if isinstance(value, str):
            return
        self.numeric_ms += duration_ms
        self.integral += value * duration_ms
        if value < self.low:
            self.low = float(value)
        if value > self.high:
            self.high = float(value)

    def add(self, other: "Tally") -> None:
        self.covered_ms += other.covered_ms
        self.numeric_ms += other.numeric_ms
        self.integral += other.integral
        self.low = min(self.low, other.low)
        self.high = max(self.high, other.high)
        self.qualities |= other.qualities


class Summary(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """Stands for some resolved samples in a row. The time after the last is not in the tally."""

    first: Stored
    last: Stored
    tally: Tally


def summarise(samples: Sequence[Stored]) -> Summary:
    times, qualities, values, _ = columns_of(samples)
    if set(map(type, values)) <= {int, float}:
        # This is the usual case, and the built-in functions do it much faster.
        span = times[-1] - times[0]
        integral = sum(map(operator.mul, values, map(operator.sub, times[1:], times)), 0.0)
        occurred = sum(1 << quality for quality in set(qualities))
        tally = Tally(span, span, integral, float(min(values)), float(max(values)), occurred)
        return Summary(samples[0], samples[-1], tally)
    tally = Tally()
    for sample, following in itertools.pairwise(samples):
        tally.hold(sample, following[0] - sample[0])
    tally.hold(samples[-1], 0)
    return Summary(samples[0], samples[-1], tally)
