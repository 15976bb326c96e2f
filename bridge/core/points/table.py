"""The point table: the one place where readings become values and qualities."""

import asyncio
import heapq
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping

from bridge.config.plan import BusPlan
from bridge.config.planning import builtin_sources
from bridge.core.points import readings
from bridge.core.points.live import Bus, Device, Point, StandIn
from bridge.core.points.observers import Observer
from bridge.core.points.replanning import DeviceEdit
from bridge.core.points.scaling import from_raw
from bridge.core.points.timetable import Timetable
from bridge.model import EarlierSample, LinkError, Value, clock
from bridge.model.quality import USABLE, Quality, worst

LINK_AGE_TICK_S = 0.1
LONGEST_SLEEP_S = 0.5
"""The event loop's timers stand still while the host is suspended, so none is set for longer."""
_TIMER_RESOLUTION_S = 0.001
# Python 3.11 takes long to look up an enum's member, and these are needed for every reading.
_GOOD, _INVALID = Quality.GOOD, Quality.INVALID
_SAMPLED = (_GOOD, _INVALID, Quality.ASSUMED)
"""Another gateway's word that a value is stale, say, is no sample, and leaves the age alone."""

Guard = Callable[[Device, Mapping[str, Value | None], float], Mapping[str, Value | None]]
EarlierGuard = Callable[[Device, Mapping[str, Value | None]], Mapping[str, Value | None]]


class Table:
    """Changes reach the observers when `commit` is called."""

    def __init__(self, now: Callable[[], float] = clock.now) -> None:
        self.now = now
        self.utc: Callable[[], float] = time.time
        self.buses: dict[str, Bus] = {}
        self.observers: list[Observer] = []
        self.guard: Guard = lambda device, values, sampled: values
        """Every reading passes through this first. It keeps totals from falling."""
        self.earlier_guard: EarlierGuard = lambda device, values: values
        """The same, for earlier samples."""
        self.next_expiry = math.inf
        """Whoever serves a value at or after this time calls `expire` first: timers run late."""
        self._expiries = Timetable[Point]()
        self._lapses = Timetable[Device]()
        self._lapse_watched: dict[Device, float] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._changed: dict[Point, None] = {}
        self._changed_devices: dict[Device, None] = {}
        self._underived: dict[Device, set[int]] = {}

    def devices(self) -> Iterator[Device]:
        return (device for bus in self.buses.values() for device in bus.devices.values())

    def points(self) -> Iterator[Point]:
        return (point for device in self.devices() for point in device.points.values())

    def find(self, path: str) -> Point | None:
        """By `bus/device/point`."""
        try:
            bus, device, point = path.split("/")
            return self.buses[bus].devices[device].points[point]
        except (KeyError, ValueError):
            return None

    def add_bus(self, plan: BusPlan) -> Bus:
        bus = self.buses[plan.key] = Bus(plan, self.now())
        for device in bus.devices.values():
            self._report_link(device)
            # A quality code has a value before the first reading.
            for point in device.derived:
                if not point.value_inputs():
                    self._underived.setdefault(device, set()).add(point.rank)
        return bus

    def remove_bus(self, key: str) -> Bus:
        """Commit first, or the observers will hear of points that are gone."""
        bus = self.buses.pop(key)
        for device in bus.devices.values():
            self._lapse_watched.pop(device, None)
            self._underived.pop(device, None)
            self._changed_devices.pop(device, None)
            self._retire(device.points.values())
        return bus

    def edit(self, edit: DeviceEdit) -> None:
        """Give a device its new points, each with the last reading of its source. Commit first."""
        device, now = edit.device, self.now()
        earlier = device.by_source
        device.plan = edit.plan
        device.set_points(edit.points)
        for point in edit.new:
            if readings.is_from_adapter(point) and point.plan.offered.readable:
                for donor in earlier.get(point.plan.source or "", ()):
                    if donor.plan.agree >= point.plan.agree:
                        readings.inherit(point, donor)
                        self._watch(point, point.expires)
                        break
            self._refresh(point, now)
        self._retire(edit.gone)
        self._underived[device] = set(range(len(device.derived)))
        self._report_link(device)

    def _retire(self, points: Iterable[Point]) -> None:
        """An output that is halfway through a list of points must not show these as good."""
        for point in points:
            point.retired = True
            point.quality, point.value, point.watched = Quality.OFFLINE, None, math.inf
            self._changed.pop(point, None)

    # What adapters report

    def report(
        self,
        device: Device,
        values: Mapping[str, Value | None],
        sampled: float,
        quality: Quality = _GOOD,
    ) -> None:
        now = self.now()
        sampled = min(sampled, now)
        values = self.guard(device, values, sampled)
        utc = time.time() - (now - sampled)
        for source, raw in values.items():
            for point in device.by_source.get(source, ()):
                if sampled < point.not_before:
                    continue
                # Nearly always a good point stays good. That case is written out, for speed.
                if point.quality is quality is _GOOD and point.is_plain and not point.dependents:
                    reading = point.reading if raw == point.raw else point.scale(raw)
                    expires = sampled + point.plan.stale_after
                    if reading is not None and expires > now and expires >= point.watched:
                        if reading != point.value:
                            point.value = reading
                            self._changed[point] = None
                        point.raw, point.reading, point.held = raw, reading, reading
                        point.sampled, point.utc, point.expires = sampled, utc, expires
                        continue
                if point.plan.agree == 1 or readings.agrees(point, raw):
                    self._sample(point, raw, quality, sampled, utc, now)

    def report_earlier(self, device: Device, samples: Iterable[EarlierSample]) -> None:
        guarded = [
            EarlierSample(began, lasts, self.earlier_guard(device, values))
            for began, lasts, values in samples
        ]
        for observer in self.observers:
            observer.earlier_samples(device, guarded)

    def vouch(self, device: Device, until: float) -> None:
        """The device's values are stale from this time on, unless it is put off again."""
        device.vouched_until = until
        self._check_lapse(device, self.now())

    def assume(self, point: Point, raw: Value | None, utc: float | None = None) -> None:
        """Show what an output was told; with None, that nobody knows any more."""
        now, utc_now = self.now(), time.time()
        if raw is None:
            point.raw = point.reading = point.sampled = point.utc = None
            point.basis = Quality.UNKNOWN
            self._refresh(point, now)
        else:
            utc = utc_now if utc is None else utc
            self._sample(point, raw, Quality.ASSUMED, now - max(0.0, utc_now - utc), utc, now)

    def assume_until_read(self, point: Point, raw: Value | None, written: float) -> None:
        """Show a command in a point that is read back, since no older sample speaks for it."""
        self.assume(point, raw)
        point.not_before = written
        point.expires = written + point.plan.stale_after
        self._watch(point, point.expires)

    def stand_in(self, point: Point, stand_in: StandIn | None) -> None:
        """Let a point show a command in place of its feedback; with None, its feedback again."""
        point.stand_in = stand_in
        self._underived.setdefault(point.device, set()).add(point.rank)

    def answered(self, device: Device, when: float) -> None:
        now = self.now()
        device.answered = min(when, now)
        device.answered_utc = time.time() - (now - device.answered)
        if not self.set_online(device, True):
            self._report_link(device)

    def set_online(self, device: Device, online: bool) -> bool:
        """True if that is news."""
        if device.online is online:
            return False
        device.online = online
        self._changed_devices[device] = None
        now = self.now()
        for points in device.by_source.values():
            for point in points:
                if not online:
                    readings.doubt_if_unheard(point)
                self._refresh(point, now)
        self._report_link(device)
        return True

    def link_error(self, bus: Bus, device: str, kind: str) -> None:
        bus.counters.link_errors[device, kind] += 1
        if device:
            self._report_link(bus.devices[device])

    def expire(self) -> None:
        now = self.now()
        for due, points in self._expiries.take_due(now):
            # Nearly always they have all been read again, together. They then move as one.
            later = points[0].expires
            renewed = [p for p in points if p.watched == due and p.expires == later and p.is_plain]
            if now < later < math.inf and len(renewed) == len(points):
                for point in renewed:
                    point.watched = later
                self._expiries.add(later, *renewed)
                continue
            for point in points:
                if due != point.watched:
                    continue
                point.watched = math.inf
                if point.plan.source == builtin_sources.AGE:
                    self._report_link(point.device)
                elif point.expires > now:
                    self._watch(point, point.expires)
                else:
                    self._refresh(point, now)
        for due, devices in self._lapses.take_due(now):
            for device in devices:
                if self._lapse_watched.get(device) == due:
                    del self._lapse_watched[device]
                    self._check_lapse(device, now)
        self.commit()

    def commit(self) -> None:
        while self._underived:
            self._derive_all(*self._underived.popitem())
        self._set_timer()
        changed, self._changed = list(self._changed), {}
        devices, self._changed_devices = self._changed_devices, {}
        for observer in self.observers:
            if changed:
                observer.points_changed(changed)
            for device in devices:
                observer.device_changed(device)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _check_lapse(self, device: Device, now: float) -> None:
        until = device.vouched_until
        if now < until < self._lapse_watched.get(device, math.inf):
            self._lapse_watched[device] = until
            self._lapses.add(until, device)
        if device.lapsed != (now >= until):
            device.lapsed = not device.lapsed
            for points in device.by_source.values():
                for point in points:
                    self._refresh(point, now)

    def _report_link(self, device: Device) -> None:
        sources = device.by_source
        if sources.keys().isdisjoint(builtin_sources.LINK):
            return
        now, errors = self.now(), device.bus.counters.link_errors
        since = device.bus.started if device.answered is None else device.answered
        values: dict[str, Value | None] = {
            builtin_sources.ONLINE: bool(device.online),
            builtin_sources.AGE: round(now - since, 1),
            builtin_sources.ERRORS: sum(errors[device.plan.key, kind] for kind in LinkError),
        }
        self.report(device, values, now)
        for point in sources.get(builtin_sources.AGE, ()):
            self._watch(point, now + LINK_AGE_TICK_S)

    def _sample(
        self,
        point: Point,
        raw: Value | None,
        basis: Quality,
        sampled: float,
        utc: float,
        now: float,
    ) -> None:
        if raw != point.raw or point.reading is None:
            point.raw, point.reading = raw, point.scale(raw)
        readings.set_basis(point, basis)
        if basis in _SAMPLED:
            point.sampled, point.utc = sampled, utc
        if basis is _GOOD and point.plan.source not in builtin_sources.LINK:
            point.expires = sampled + point.plan.stale_after
            if point.expires < point.watched:
                self._watch(point, point.expires)
        self._refresh(point, now)

    def _watch(self, point: Point, due: float) -> None:
        # An entry that is already there for an earlier time looks again when it falls due.
        if due < point.watched:
            point.watched = due
            self._expiries.add(due, point)

    def _refresh(self, point: Point, now: float) -> None:
        quality = point.basis
        offline = point.device.online is False
        if offline and not point.inputs and point.plan.source not in builtin_sources.LINK:
            quality = Quality.OFFLINE
        elif now >= point.expires and (quality in readings.AGEING or point.not_before > -math.inf):
            quality = Quality.STALE
        if point.device.lapsed and quality in USABLE and readings.is_from_adapter(point):
            quality = Quality.STALE
        value = None
        if quality in USABLE:
            value = point.held = point.reading
        if quality is not point.quality or value != point.value:
            point.quality, point.value = quality, value
            self._changed[point] = None
        if point.dependents:
            ranks = self._underived.setdefault(point.device, set())
            ranks.update(each.rank for each in point.dependents)

    def _derive_all(self, device: Device, ranks: set[int]) -> None:
        now, waiting = self.now(), sorted(ranks)
        while waiting:
            point = device.derived[heapq.heappop(waiting)]
            self._derive(point, now)
            for rank in self._underived.pop(device, set()) - ranks:
                ranks.add(rank)
                heapq.heappush(waiting, rank)

    def _derive(self, point: Point, now: float) -> None:
        inputs, formula = point.value_inputs(), point.plan.formula
        if point.on_sample:
            point.on_sample(point)
        if point.stand_in and point.device.online is not False:
            point.reading, point.sampled, point.utc = point.stand_in
            point.basis = Quality.UNKNOWN if point.reading is None else Quality.ASSUMED
            self._refresh(point, now)
            return
        point.basis = worst(each.quality for each in inputs) if inputs else _GOOD
        if formula is None:
            point.reading = inputs[0].value
        elif point.basis in USABLE:
            values = {each.plan.key: each.value for each in inputs if each.value is not None}
            qualities = {key: point.device.points[key].quality for key in formula.quality_names}
            point.reading = from_raw(point.plan, formula.evaluate(values, qualities))
            if point.reading is None:
                point.basis = Quality.INVALID
        if not inputs:  # It uses only quality codes, which never grow old.
            point.sampled, point.utc = now, time.time()
            self._refresh(point, now)
            return
        oldest = min(inputs, key=lambda each: -math.inf if each.sampled is None else each.sampled)
        point.sampled, point.utc = oldest.sampled, oldest.utc
        if point.sampled is not None:
            point.expires = point.sampled + point.plan.stale_after
            if point.expires > now:
                self._watch(point, point.expires)
        self._refresh(point, now)

    def _set_timer(self) -> None:
        due = min(self._expiries.next_due, self._lapses.next_due)
        if due != self.next_expiry or self._timer is None:
            self.close()
            self.next_expiry, self._timer = due, None
            if due != math.inf:
                delay = min(LONGEST_SLEEP_S, due - self.now() + _TIMER_RESOLUTION_S)
                self._timer = asyncio.get_running_loop().call_later(delay, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self.expire()
