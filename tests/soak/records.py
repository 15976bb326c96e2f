"""What is noted during a campaign. Every time is on the monotonic clock, which processes share."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from msgspec import Struct

from tests.soak.setups import Setup

ENDS_THE_CORE = ("killed core", "power cut", "read-only disk", "damaged state", "damaged history")
"""The kinds of fault in which the bridge is killed."""


class Truth(Struct, tag=True):
    """A device has taken a value."""

    path: str
    value: float
    time: float
    lasts: bool = True
    """Until the next. Otherwise it is a latched counter, which is true for an instant."""


class Effect(Struct, tag=True):
    """A device has carried out a write."""

    path: str
    value: float
    time: float


class Handover(Struct, tag=True):
    """The meter was asked for its next event, and has forgotten the one that it sent."""

    event: int | None
    time: float


class Spoilt(Struct, tag=True):
    """The line has lost a message, or flipped a bit of it."""

    bus: str
    time: float
    flipped: bool


class Lag(Struct, tag=True):
    """Between two times, the devices of a bus (or of all) were late by up to `seconds`."""

    bus: str | None
    start: float
    end: float
    seconds: float


class Hang(Struct, tag=True):
    """The token bus's original base has stopped, until its power is cycled."""

    time: float


class Done(Struct, tag=True):
    """The field has carried out an order, and has told all that came before."""

    number: int


FromField = Truth | Effect | Handover | Spoilt | Lag | Hang | Done


class Sighting(Struct):
    """The bridge served a value as usable, at some moment between `earliest` and `received`."""

    via: str
    path: str
    value: float
    earliest: float
    received: float
    sampled: float | None = None
    """When the bridge says that it was read."""


class Ask(Struct):
    """A write, as its client knows it."""

    via: str
    path: str
    value: float
    sent: float
    arrived: float = math.inf
    """By when the bridge had it, if it ever got it."""
    answered: float = math.inf
    outcome: str = "unanswered"
    """Also `unsent`, for a failure of which the bridge says that nothing was sent."""

    @property
    def succeeded(self) -> bool:
        return self.outcome in ("confirmed", "sent")


class Delivery(Struct):
    """An event has come over MQTT."""

    device: str
    id: str
    event: int | None
    """The meter's own number, if it is a record of its event queue."""
    received: float


class Fault(NamedTuple):
    """A fault that is to be injected."""

    kind: str
    target: str
    at: float
    """Seconds after the start of its storm."""
    seconds: float
    seed: int = 0


class Strike(Struct):
    """A fault that was injected."""

    kind: str
    target: str
    start: float
    end: float


class Usage(Struct):
    """What one process held once the plant had healed."""

    name: str
    pid: int
    time: float
    megabytes: float
    threads: int
    descriptors: int


@dataclass
class Journal:
    """Any thread may append."""

    setup: Setup = field(default_factory=Setup)
    truths: list[Truth] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)
    handovers: list[Handover] = field(default_factory=list)
    spoilt: list[Spoilt] = field(default_factory=list)
    lags: list[Lag] = field(default_factory=list)
    hangs: list[Hang] = field(default_factory=list)
    sightings: list[Sighting] = field(default_factory=list)
    """Those that have not been judged yet. There are too many to keep."""
    latest: dict[tuple[str, str], Sighting] = field(default_factory=dict)
    """By `via` and path."""
    asks: list[Ask] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)
    strikes: list[Strike] = field(default_factory=list)
    usages: list[Usage] = field(default_factory=list)
    vouchers: list[tuple[float, str]] = field(default_factory=list)
    """When a retained topic was found to vouch for a bridge that had long been dead."""

    def note(self, record: Truth | Effect | Handover | Spoilt | Lag | Hang) -> None:
        lists: dict[type, list[Any]] = {
            Truth: self.truths,
            Effect: self.effects,
            Handover: self.handovers,
            Spoilt: self.spoilt,
            Lag: self.lags,
            Hang: self.hangs,
        }
        lists[type(record)].append(record)

    def saw(self, sighting: Sighting) -> None:
        self.sightings.append(sighting)
        self.latest[sighting.via, sighting.path] = sighting

    def take_sightings(self) -> list[Sighting]:
        taken = self.sightings[:]
        del self.sightings[: len(taken)]
        return taken

    def lag(self, bus: str | None, start: float, end: float) -> float:
        """How late the devices of a bus may have been. With None, through hold-ups alone."""
        return sum(
            lag.seconds
            for lag in self.lags
            if lag.bus in (None, bus) and lag.start <= end and start <= lag.end
        )

    def struck(self, kinds: Collection[str], start: float, end: float) -> bool:
        return any(s.kind in kinds and s.start <= end and start <= s.end for s in self.strikes)

    def flipped_twice(self, bus: str, start: float, end: float) -> bool:
        """Whether one message had two bits flipped, which may cancel in a checksum."""
        times = [
            s.time for s in self.spoilt if s.flipped and s.bus == bus and start <= s.time <= end
        ]
        return len(set(times)) < len(times)

    def flipped(self, bus: str, start: float, end: float) -> bool:
        return any(s.flipped and s.bus == bus and start <= s.time <= end for s in self.spoilt)
