"""A stand-in for the core that remembers what a driver told it."""

import asyncio
import json
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from bridge.model import Direction, EarlierSample, Kind, Outcome, Quality, Value, Wakeup, messages


class _ReadingTuple(NamedTuple):
    """Adapters' tests unpack these five, so no field may be added."""

    device: str
    source: str
    value: Value | None
    sampled: float
    reported: float


class Reading(_ReadingTuple):
    """One raw value that a driver reported, with the times of its sample and its report."""

    quality: Quality = Quality.GOOD

    def fits(self, kind: Kind) -> bool:
        """Say whether the value is of that kind. None fits every kind."""
        if self.value is None:
            return True
        if isinstance(self.value, bool):
            return kind is Kind.BOOLEAN
        if isinstance(self.value, str):
            return kind is Kind.TEXT
        return kind is Kind.NUMBER


class Recorder:
    """Takes a driver's messages in place of the core, and keeps them for a test to look at."""

    def __init__(self) -> None:
        self.keep_history = True
        """Turn it off for long runs: `readings`, `earlier`, `traffic` and `samples` stay empty."""
        self.on_reading: Callable[[Reading], None] = lambda reading: None
        self.readings: list[Reading] = []
        self.latest: dict[tuple[str, str], Reading] = {}
        self.earlier: defaultdict[str, list[EarlierSample]] = defaultdict(list)
        """By device: what was reported for the history alone."""
        self.online: dict[str, bool] = {}
        """By device. A device of which nothing is known yet is absent."""
        self.causes: dict[str, str | None] = {}
        """By device: the last reason given for its being offline."""
        self.vouched: dict[str, float] = {}
        """By device: the time until which the driver last vouched for its values."""
        self.restarts: list[str] = []
        self.port_up = False
        self.counts: defaultdict[tuple[str, str], float] = defaultdict(float)
        """By metric name and device ("" for the bus): the sum of all that was measured."""
        self.gauges: dict[tuple[str, str], float] = {}
        """By metric name and device: the last amount that was measured."""
        self.samples: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
        """By metric name and device: every amount that was measured."""
        self.link_errors: Counter[tuple[str, str]] = Counter()
        self.results: dict[int, tuple[Outcome, str | None]] = {}
        self.events: list[messages.Event] = []
        self.dropped_events = 0
        self.notes: dict[str, Any] = {}
        self.traffic: list[tuple[float, Direction, bytes]] = []
        self.has_room = True
        self.disk_works = True
        self.changed = Wakeup()
        self.reply: Callable[[messages.FromCore], None] = lambda message: None

    def value(self, device: str, source: str) -> Value | None:
        """Return the last value of a source, or None if it has had none."""
        reading = self.latest.get((device, source))
        return reading.value if reading else None

    def take(self, message: messages.FromAdapter) -> None:
        match message:
            case messages.Measured(metric=metric, device=device, amount=amount):
                self.counts[metric, device] += amount
                self.gauges[metric, device] = amount
                if self.keep_history:
                    self.samples[metric, device].append(amount)
            case messages.Readings():
                self._read(message)
            case messages.Earlier():
                if self.keep_history:
                    self.earlier[message.device] += map(EarlierSample._make, message.samples)
            case messages.Answered():
                self.online[message.device] = True
            case messages.Vouched():
                self.vouched[message.device] = message.until
            case messages.Traffic():
                if self.keep_history:
                    self.traffic.append((message.time, message.direction, message.data))
            case messages.Offline():
                self.online[message.device] = False
                self.causes[message.device] = message.cause
            case messages.Restarted():
                self.restarts.append(message.device)
            case messages.PortState():
                self.port_up = message.up
                if not message.up:
                    self.online = dict.fromkeys(self.online, False)
            case messages.LinkFault():
                self.link_errors[message.device, str(message.kind)] += 1
            case messages.Finished():
                self.results[message.id] = message.outcome, message.reason
            case messages.Store():
                stored = messages.Stored(message.id, self._store(message))
                asyncio.get_running_loop().call_soon(self.reply, stored)
        self.changed.fire()

    def _read(self, message: messages.Readings) -> None:
        now = asyncio.get_running_loop().time()
        for source, value in message.values.items():
            reading = Reading(message.device, source, value, message.sampled, now)
            reading.quality = message.quality
            self.latest[message.device, source] = reading
            self.on_reading(reading)
            if self.keep_history:
                self.readings.append(reading)

    def _store(self, message: messages.Store) -> bool:
        if not self.disk_works or (message.event and not self.has_room):
            if message.event and not message.can_wait:
                self.dropped_events += 1
            return False
        if message.event:
            self.events.append(message.event)
        # Through JSON, as the state file does it: tuples come back as lists, and keys as text.
        merged = self.notes | json.loads(json.dumps(message.notes))
        self.notes = {key: value for key, value in merged.items() if value is not None}
        return True
