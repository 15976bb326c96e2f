"""How outputs learn of changes."""

from collections.abc import Sequence
from dataclasses import dataclass

from bridge.core.points.live import Device, Point
from bridge.core.points.replanning import Replanning
from bridge.model import EarlierSample, Outcome, Value


@dataclass(frozen=True, slots=True)
class WriteRecord:
    """One result of a write to one point."""

    point: Point
    value: Value | None
    """None if the command could not be understood."""
    origin: str
    id: object
    """Whatever the sender gave to recognise the result by."""
    outcome: Outcome
    reason: str | None
    utc: float
    final: bool = True
    """False while feedback is awaited. A second record then follows."""


class Observer:
    """Called in the event loop, once the whole table is consistent. Never block."""

    def points_changed(self, points: Sequence[Point]) -> None:
        """Called with the points whose value or quality changed in this commit."""

    def earlier_samples(self, device: Device, samples: Sequence[EarlierSample]) -> None:
        """Called with raw values that have arrived late, and so change no point."""

    def device_changed(self, device: Device) -> None:
        """Called when a device has gone online or offline."""

    def write_finished(self, record: WriteRecord) -> None:
        """A point with feedback may get a second record for one write."""

    def event_stored(self) -> None:
        """The outbox has a new event."""

    def replanned(self, change: Replanning) -> None:
        """The site has been reloaded. After a failed reload, some of what is gone is unknown."""
