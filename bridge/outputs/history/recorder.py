"""Decides which samples are recorded, and which time each gets.

- A change of quality is recorded, and so is a change of value beyond the deadband.
- A point that has had neither for a minute is recorded again, unless it is polled and has had no
  new reading. An old reading is never given a new time just to fill the minute.
- A sample has the time of its reading. If it has no reading that is newer than the point's last
  sample, as when it goes stale, it has the time of the change.
- When the host clock steps or the bridge has stood still, a gap is marked, and every point is
  recorded anew.
"""

import logging
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NoReturn

import anyio
import msgspec

from bridge.core.history.earlier import EarlierPoints
from bridge.core.history.samples import gap, milliseconds
from bridge.core.history.store import HistoryStore
from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device, Point
from bridge.core.points.observers import Observer
from bridge.core.points.replanning import Replanning
from bridge.model import EarlierSample, Quality, Value, Wakeup, clock
from bridge.outputs.common.time_slicer import TimeSlicer

log = logging.getLogger("history")

REPEAT_S = 60.0
IDLE_COMMIT_S = 10.0
"""With nothing to record, the history notes only this often that it is still running."""
STEP_S = 1.0
"""A larger change of the host clock is a step."""
STANDSTILL_S = 5.0
MOST_WAITING_VALUES = 500_000
"""Of earlier samples that have not been scaled yet. Beyond this, new ones are dropped."""
_LOOK_US = 0.4
_RECORD_US = 2
_EARLIER_VALUE_US = 6
_DRAIN_POLL_S = 0.01
_UNKNOWN, _GOOD = Quality.UNKNOWN, Quality.GOOD  # Python 3.11 is slow to look up an enum's member.


class _Last(msgspec.Struct, gc=False):
    """A point's last recorded sample."""

    time: int
    quality: Quality
    value: Value | None
    recorded: float
    """When it was recorded, on `clock.now`."""
    sampled: float | None


class HistoryRecorder(Observer):
    """Follows the point table, and adds samples to the store's open batch."""

    def __init__(self, host: OutputHost, store: HistoryStore) -> None:
        self._host = host
        self._store = store
        self._points = [point for point in host.snapshot().points() if point.plan.history]
        self._last: dict[Point, _Last] = {}
        self._origins: dict[Point, set[Point]] = {}
        self._earlier: deque[tuple[Device, Sequence[EarlierSample]]] = deque()
        self._earlier_values = 0
        self._earlier_arrived = Wakeup()
        self._now = self._closed = clock.now()
        self._offset = time.time() - self._now
        """The host clock minus `clock.now`. Only a step changes it."""
        self._now_ms = self._since_ms = milliseconds(self._now + self._offset)
        store.resume(self._now_ms)

    def points_changed(self, points: Sequence[Point]) -> None:
        self._read_clocks()
        wanted = [
            point
            for point in points
            if point.plan.history and (not point.plan.deadband or self._is_beyond_deadband(point))
        ]
        self._record(wanted)

    def earlier_samples(self, device: Device, samples: Sequence[EarlierSample]) -> None:
        count = _count_values(samples)
        if self._earlier_values + count > MOST_WAITING_VALUES:
            self._store.dropped["not_stored"] += count
            return
        self._earlier_values += count
        self._earlier.append((device, samples))
        self._earlier_arrived.fire()

    def replanned(self, change: Replanning) -> None:
        self._read_clocks()
        kept = [point for point in self._points if not point.retired]
        self._points = kept + [point for point in change.new if point.plan.history]
        self._origins.clear()
        for gone in change.gone:
            last = self._last.pop(gone, None)
            if last:
                self._store.add(gone.path, gap(max(self._now_ms, last.time)))

    async def record_what_is_due(self) -> None:
        """Record the points that are new or have been quiet for a minute, and close the batch."""
        slicer, points = TimeSlicer(self._host), self._points
        async for some in slicer.slices(points, _LOOK_US):
            async for due in slicer.slices(list(self._due_among(some)), _RECORD_US):
                if points is not self._points:  # The site has been reloaded meanwhile.
                    return
                self._read_clocks()
                self._record(self._due_among(due))
        self._read_clocks()
        if self._store.open_samples or self._now >= self._closed + IDLE_COMMIT_S:
            self._close()

    async def take_earlier_samples(self) -> NoReturn:
        while True:
            while not self._earlier:
                await self._earlier_arrived.wait()
            device, samples = self._earlier[0]
            await self._add_earlier(device, samples)
            self._earlier.popleft()
            self._earlier_values -= _count_values(samples)

    async def drain(self) -> None:
        """Wait until `take_earlier_samples` has taken all that has arrived."""
        while self._earlier:  # noqa: ASYNC110 - It runs once, when the bridge stops.
            await anyio.sleep(_DRAIN_POLL_S)

    def close_batch(self) -> None:
        self._read_clocks()
        self._close()

    def _close(self) -> None:
        self._closed = self._now
        self._store.close_batch(self._now_ms, self._now)

    def _read_clocks(self) -> None:
        before, utc, now = clock.now(), time.time(), clock.now()
        # The process may have been held up between the readings, so the offset has a range.
        stepped = not utc - now - STEP_S <= self._offset <= utc - before + STEP_S
        if stepped or now > self._now + STANDSTILL_S:
            self._close()
            if stepped:
                step = utc - now - self._offset
                log.warning("the host clock has stepped by %+.0f s; a gap marks the place", step)
                self._offset += step
            self._last.clear()
            self._since_ms = self._now_ms = milliseconds(utc)
            self._store.resume(self._now_ms)
        self._now, self._now_ms = now, max(self._now_ms, milliseconds(utc))

    def _due_among(self, points: list[Point]) -> Iterator[Point]:
        overdue = self._now - REPEAT_S
        for point in points:
            last = self._last.get(point)
            if last is not None and last.recorded > overdue:
                continue
            if point.quality is _UNKNOWN:
                continue
            is_polled = point.quality is _GOOD and not point.plan.on_change
            if last is None or not is_polled or self._reading(point).sampled != last.sampled:
                yield point

    def _is_beyond_deadband(self, point: Point) -> bool:
        last = self._last.get(point)
        return last is None or point.has_moved_from(last.quality, last.value)

    def _reading(self, point: Point) -> Point:
        """Give the point whose reading dates this one.

        A formula is as old as its oldest input, but it has changed when its newest input did.
        """
        if point.plan.formula is None:
            return point
        if point not in self._origins:
            self._origins[point] = point.origins()
        return max(self._origins[point], key=lambda origin: origin.sampled or 0.0)

    def _record(self, points: Iterable[Point]) -> None:
        dated: float | None = None
        reading_ms = 0
        for point in points:
            last = self._last.get(point)
            reading = self._reading(point) if point.inputs else point
            if reading.utc != dated:  # The points of one reading come together.
                dated, reading_ms = reading.utc, self._time_of(reading)
            earliest = last.time if last else self._since_ms
            is_new = point.value is not None and not (last and reading.sampled == last.sampled)
            when = reading_ms if is_new and reading_ms > earliest else max(earliest, self._now_ms)
            self._last[point] = _Last(when, point.quality, point.value, self._now, reading.sampled)
            if self._store.add(point.path, (when, int(point.quality), point.value, 0)):
                self._close()

    def _time_of(self, reading: Point) -> int:
        """Give 0 for a reading from before a step, since the old clock no longer counts."""
        sampled, utc = reading.sampled, reading.utc
        if sampled and utc and abs(utc - sampled - self._offset) <= STEP_S:
            return milliseconds(utc)
        return 0

    async def _add_earlier(self, device: Device, samples: Sequence[EarlierSample]) -> None:
        points, slicer = EarlierPoints(device.bus.plan.key, device.plan), TimeSlicer(self._host)
        offset = time.time() - clock.now()
        for began, lasts, values in samples:
            await slicer.before(len(device.points) * _EARLIER_VALUE_US)
            self._read_clocks()
            if abs(offset - self._offset) > STEP_S:
                offset = self._offset
            try:
                scaled = points.samples(min(began, self._now) + offset, lasts, values)
            except ValueError:
                self._store.dropped["not_stored"] += len(values)
                continue
            for path, sample in scaled:
                if self._store.add(path, sample):
                    self._close()


def _count_values(samples: Sequence[EarlierSample]) -> int:
    return sum(len(sample.values) for sample in samples)
