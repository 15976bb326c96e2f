"""What an adapter and its commands exchange with the history."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

from bridge.model.sources import Value

LONGEST_LASTING_S = 86_400.0


class EarlierSample(NamedTuple):
    """Raw values by source that were measured some time ago. None makes a point `invalid`."""

    time: float
    """When the values began to hold."""
    lasts: float
    """For how many seconds they hold, a day at most, unless the next sample begins sooner."""
    values: Mapping[str, Value | None]


class RecordedPoint(NamedTuple):
    """A point that the history records. Its value is `raw * scale + offset`."""

    key: str
    source: str | None
    """None for a formula."""
    unit: str | None
    scale: float
    offset: float


class RecordedSample(NamedTuple):
    """A point's state from `time`, in seconds since 1970, until its next sample."""

    time: float
    value: Value | None
    """None unless the quality is `good` or `assumed`."""
    quality: str
    """It is `unknown` where nothing was recorded."""


class Period(NamedTuple):
    """What a point did in one period, which begins at `time`, in seconds since 1970."""

    time: float
    mean: float | None
    """Weighted by time, over the covered part. None if the point had no number in the period."""
    min: float | None
    max: float | None
    coverage: float
    """The share of the period in which the point had a usable value, from 0 to 1."""


class BusHistory(Protocol):
    """The history of one bus. Times are seconds since 1970, and `end` is not included."""

    def points(self, device: str) -> list[RecordedPoint]:
        """The device's points, without those that have `history: false`."""

    def add(self, device: str, samples: Iterable[EarlierSample]) -> int:
        """Store samples, scaled as the site says. Returns how many values were stored.

        Adding the same samples again changes nothing. Raises `UserError`.
        """

    def samples(
        self, device: str, point: str, start: float | None = None, end: float | None = None
    ) -> Iterator[RecordedSample]:
        """The samples of a point, oldest first."""

    def periods(
        self,
        device: str,
        point: str,
        every: float,
        start: float | None = None,
        end: float | None = None,
        origin: float = 0.0,
    ) -> Iterator[Period]:
        """One for each `every` seconds, counted from `origin`, even where nothing was recorded.

        Without `start` or `end`, they run from the point's first sample to its last.
        """
