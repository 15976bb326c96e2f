"""What is known now about each bus, device and point. Outputs read it; only the core changes it."""

import functools
import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from bridge.config.plan import BusPlan, DevicePlan, PointPlan
from bridge.config.planning import builtin_sources
from bridge.core.metrics import Counters
from bridge.core.points.scaling import scaler
from bridge.model import Value
from bridge.model.quality import Quality
from bridge.model.rounding import tidy_sum

DOES_NOT_ANSWER = "the device does not answer"
_UNKNOWN = Quality.UNKNOWN  # Python 3.11 is slow to look up an enum's member.


class StandIn(NamedTuple):
    """What a point with feedback shows after a write, until a later sample has come."""

    value: Value | None
    """None if the write may or may not have taken effect."""
    time: float
    utc: float


class Point:
    """One value of a device, with its quality and its age."""

    __slots__ = (
        "basis",
        "candidate",
        "dependents",
        "device",
        "expires",
        "held",
        "inputs",
        "is_plain",
        "not_before",
        "on_sample",
        "path",
        "plan",
        "quality",
        "rank",
        "raw",
        "reading",
        "reported",
        "retired",
        "sampled",
        "scale",
        "stand_in",
        "streak",
        "utc",
        "value",
        "watched",
    )

    def __init__(self, device: "Device", plan: PointPlan) -> None:
        self.device = device
        self.plan = plan
        self.path = f"{device.path}/{plan.key}"
        self.quality = _UNKNOWN
        self.value: Value | None = None
        """None unless the quality is usable."""
        self.held: Value | None = None
        """The last usable value."""
        self.sampled: float | None = None
        """On `clock.now`."""
        self.utc: float | None = None
        """When it was sampled or commanded, in seconds since 1970."""
        self.retired = False
        """A reload has removed it, or has put another in its place."""
        self.on_sample: Callable[[Point], None] | None = None
        """Called when one of its inputs has a new sample, before its own value is derived."""
        self.stand_in: StandIn | None = None
        self.not_before = -math.inf
        """When it was last written, if it is read back. Older samples are dropped."""

        # The table's own: the last reading as it came, whatever has happened to it since.
        self.scale = scaler(plan)
        self.is_plain = plan.agree == 1 and plan.source not in builtin_sources.LINK
        """Each reading counts, and ages."""
        self.raw: Value | None = None
        self.reading: Value | None = None
        self.reported = self.basis = _UNKNOWN
        self.expires = self.watched = math.inf
        self.candidate: Value | None = None
        self.streak = 0
        self.inputs: tuple[Point, ...] = ()
        self.dependents: tuple[Point, ...] = ()
        self.rank = 0

    def has_moved_from(self, quality: Quality | None, value: Value | None) -> bool:
        """Whether it has another quality now, or a value beyond its deadband."""
        if isinstance(value, int | float) and isinstance(self.value, int | float):
            moved = abs(tidy_sum(self.value, -value))
            return quality is not self.quality or moved > self.plan.deadband
        return True

    def value_inputs(self) -> Sequence["Point"]:
        """Its inputs, without those of which its formula uses only the quality code."""
        formula = self.plan.formula
        if formula is None or not formula.quality_names:
            return self.inputs
        return [each for each in self.inputs if each.plan.key in formula.names]

    def origins(self) -> set["Point"]:
        """The points with sources from which this one has its value."""
        seen, waiting = {self}, [self]
        while waiting:
            new = set(waiting.pop().inputs) - seen
            seen |= new
            waiting += new
        return {each for each in seen if not each.inputs}


class Device:
    def __init__(self, bus: "Bus", plan: DevicePlan) -> None:
        self.bus = bus
        self.plan = plan
        self.path = f"{bus.plan.key}/{plan.key}"
        self.online: bool | None = None
        """None until it has either answered or failed to."""
        self.fault = DOES_NOT_ANSWER
        """While it is offline on a bus that is up: what was heard of it, and what would help."""
        self.answered: float | None = None
        """When it last did, on `clock.now`."""
        self.answered_utc: float | None = None
        self.vouched_until = math.inf
        """If its adapter vouches for unchanged values: the time from which they are stale."""
        self.lapsed = False
        """That time has passed."""
        self.set_points({point.key: Point(self, point) for point in plan.points})

    def set_points(self, points: dict[str, Point]) -> None:
        """Take the points of `plan`, and link each to its source and its inputs."""
        self.points = points
        self.by_source: dict[str, list[Point]] = {}
        self.needs_every_reading = False
        """A point has `agree`, so no reading may be skipped."""
        for point in points.values():
            point.dependents = ()
            if point.plan.source and not point.plan.inputs:
                self.by_source.setdefault(point.plan.source, []).append(point)
            if point.plan.agree > 1:
                self.needs_every_reading = True
        self.last_event_sources = [
            name for name in self.by_source if name.startswith(builtin_sources.LAST_EVENT)
        ]
        self.derived = [points[key] for key in self.plan.order]
        dependents: dict[Point, list[Point]] = {}
        for rank, point in enumerate(self.derived):
            point.rank = rank
            point.inputs = tuple(self.points[key] for key in point.plan.inputs)
            for each in point.inputs:
                dependents.setdefault(each, []).append(point)
        for point, users in dependents.items():
            point.dependents = tuple(users)


class Bus:
    def __init__(self, plan: BusPlan, started: float) -> None:
        self.plan = plan
        self.started = started
        self.up = False
        """Its adapter is running, and has the port open."""
        self.fault = "the adapter is starting"
        """Why it is not up."""
        self.reported = False
        """Its adapter has said how the port is, or has failed."""
        self.counters = Counters(plan)
        self.devices = {device.key: Device(self, device) for device in plan.devices}


@functools.lru_cache(maxsize=64)  # the points of one reading share their time
def iso_time(utc: float | None) -> str | None:
    """As every output writes a time: 2026-01-31T12:00:00.123Z."""
    if utc is None:
        return None
    return datetime.fromtimestamp(utc, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
