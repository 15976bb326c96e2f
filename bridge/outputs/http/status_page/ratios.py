"""The ratios that adapters declare between two of their counters, over the last minutes."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from bridge.core.metrics import Histogram
from bridge.core.output_host import OutputHost
from bridge.core.points.live import Bus
from bridge.model import Metric, metrics
from bridge.outputs.http.status_page.recent_values import SAMPLES, WINDOW_S

_Counts = dict[str, float | Histogram]
"""By device; a count of the whole bus is under the empty key."""
_Reading = tuple[float, dict[Metric, _Counts]]


class CounterRatios:
    """Remembers the counters of the last minutes, to tell by how much each has grown."""

    def __init__(self, host: OutputHost) -> None:
        self._host = host
        self._past: dict[Bus, deque[_Reading]] = {}

    def record(self) -> None:
        now = self._host.now()
        self._past = {
            bus: self._past.get(bus) or deque([(bus.started, {})], maxlen=SAMPLES + 1)
            for bus in self._host.snapshot().buses.values()
        }
        for bus, past in self._past.items():
            counters = [each for pair in _pairs(bus) for each in pair]
            past.append((now, {each: dict(_counts(bus, each)) for each in counters}))
            while past[0][0] < now - WINDOW_S:
                past.popleft()

    def of(self, bus: Bus, device: str = "") -> list[dict[str, Any]]:
        """Give the ratios of a device, or without one those of the bus as a whole."""
        return [
            {
                "label": part.shown_as or part.name,
                "part": self._growth(bus, part, device),
                "whole": self._growth(bus, whole, device),
                "names": [part.name, whole.name],
            }
            for part, whole in _pairs(bus)
            if part.per_device == bool(device)
        ]

    def _growth(self, bus: Bus, counter: Metric, device: str) -> float:
        then = self._past[bus][0][1].get(counter, {}) if bus in self._past else {}
        return _count(_counts(bus, counter), device) - _count(then, device)


def _pairs(bus: Bus) -> Iterator[tuple[Metric, Metric]]:
    declared = (*bus.plan.metrics, *metrics.STANDARD)
    return ((each, each.per) for each in bus.plan.metrics if each.per and each.per in declared)


def _counts(bus: Bus, counter: Metric) -> _Counts:
    return bus.counters.values[counter.name, counter in metrics.STANDARD]


def _count(counts: _Counts, device: str) -> float:
    count = counts.get(device, 0.0)
    return count.total if isinstance(count, Histogram) else count
