"""The energy that probably flowed during a station's gaps, and the share of time without any."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import msgspec

from adapters.tokenbus import sources
from adapters.tokenbus.driver.saved_time import SavedTime
from adapters.tokenbus.sources import Values

RECENT_S = 30.0
"""The power on either side of a gap is a mean over up to twice this much counted time."""
SHORTEST_S = 4.5
"""A mean over less has too much of the chip's jitter to be stretched over a gap."""

_Amount = Annotated[float, msgspec.Meta(ge=0)]


class EstimateNote(msgspec.Struct):
    """The note `estimate.<device>`. It stands apart, so a roll-back to 0.1.0 leaves it alone."""

    version: Literal[1]
    bridged: dict[str, _Amount]
    """Each estimate holds this much beyond its total."""
    per_second: dict[str, _Amount] | None
    """Each total last grew at this rate."""
    counted_s: _Amount
    missed_s: _Amount
    unbridged_s: _Amount
    until: SavedTime


class _Mark(NamedTuple):
    """The totals at a recent moment, from which their rate is taken."""

    counted_s: float
    totals: list[float]


class Estimate:
    """Fills each gap with the mean of the power before it and the power after it.

    A gap therefore enters the estimates a few readings after it has ended, and they never fall.
    Every `totals` is in the order of `sources.TOTALS`.
    """

    def __init__(self, totals: Sequence[float], note: EstimateNote | None = None) -> None:
        self._bridged = [0.0] * len(totals)
        self._before: list[float] | None = None
        self._counted_s = self._missed_s = self._unbridged_s = 0.0
        if note:
            self._bridged = [note.bridged[name] for name in sources.TOTALS]
            if note.per_second:
                self._before = [note.per_second[name] for name in sources.TOTALS]
            self._counted_s, self._missed_s = note.counted_s, note.missed_s
            self._unbridged_s = note.unbridged_s
        self._older = self._newer = _Mark(self._counted_s, list(totals))

    def count(self, seconds: float, totals: Sequence[float]) -> None:
        """Note that the totals now hold the energy of `seconds` more."""
        self._counted_s += seconds
        if self._counted_s - self._newer.counted_s >= RECENT_S:
            self.bridge(totals)
            self._older, self._newer = self._newer, _Mark(self._counted_s, list(totals))

    def miss(self, seconds: float, totals: Sequence[float]) -> None:
        """Note a gap of `seconds`, whose energy the totals lack."""
        self.bridge(totals)
        recent = self._recent_rates(totals)
        if recent:
            self._before = recent
            self._older = self._newer = _Mark(self._counted_s, list(totals))
        self._missed_s += seconds
        self._unbridged_s += seconds

    def bridge(self, totals: Sequence[float]) -> None:
        """Fill the open gaps, if enough has been counted since."""
        after = self._recent_rates(totals) if self._unbridged_s else None
        if after is None:
            return
        for n, (early, late) in enumerate(zip(self._before or after, after, strict=True)):
            self._bridged[n] += self._unbridged_s * (early + late) / 2
        self._unbridged_s = 0.0

    def values(self, totals: Sequence[float]) -> Values:
        estimates = map(sum, zip(totals, self._bridged, strict=True))
        values: Values = dict(zip(sources.ESTIMATES, estimates, strict=True))
        seconds = self._counted_s + self._missed_s
        values[sources.COVERAGE] = self._counted_s / seconds if seconds else None
        return values

    def note(self, totals: Sequence[float], until: SavedTime) -> EstimateNote:
        recent = self._recent_rates(totals) or self._before
        return EstimateNote(
            version=1,
            bridged=dict(zip(sources.TOTALS, self._bridged, strict=True)),
            per_second=dict(zip(sources.TOTALS, recent, strict=True)) if recent else None,
            counted_s=self._counted_s,
            missed_s=self._missed_s,
            unbridged_s=self._unbridged_s,
            until=until,
        )

    def _recent_rates(self, totals: Sequence[float]) -> list[float] | None:
        seconds = self._counted_s - self._older.counted_s
        if seconds < SHORTEST_S:
            return None
        return [(new - old) / seconds for new, old in zip(totals, self._older.totals, strict=True)]
