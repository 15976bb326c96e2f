"""What has been counted on one bus, and the plain form in which any part offers its metrics."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from bridge.config.plan import BusPlan
from bridge.model import Metric, Outcome, metrics
from bridge.model.messages import Measured


@dataclass(slots=True)
class Histogram:
    """How many measurements have fallen into each range, and their sum."""

    bounds: tuple[float, ...]
    counts: list[int]
    """There is a count for each bound, and one for all above them. They are not cumulative."""
    total: float = 0.0


class Family(NamedTuple):
    """One metric with all its samples. Each sample has its labels."""

    name: str
    """The name lacks the prefix `fieldbridge_`."""
    kind: Literal["counter", "gauge", "histogram"]
    help: str
    samples: Sequence[tuple[Mapping[str, str], float | Histogram]]


Exporter = Callable[[], Iterable[Family]]
"""Gives the present metrics of one part of the bridge."""


class Counters:
    """The counts and measurements of one bus."""

    def __init__(self, plan: BusPlan) -> None:
        self.restarts = 0
        self.link_errors: Counter[tuple[str, str]] = Counter()
        """The key is the device and the kind. The device is empty where none can be blamed."""
        self.writes: Counter[tuple[str, Outcome]] = Counter()
        self.events: Counter[str] = Counter()
        self.metrics = {(metric.name, True): metric for metric in metrics.STANDARD} | {
            (metric.name, False): metric for metric in plan.metrics
        }
        """The key is the name, and whether every bus has the metric."""
        self.values: dict[tuple[str, bool], dict[str, float | Histogram]] = {}
        """The outer key is that of `metrics`, and the inner key is the device."""
        devices = [device.key for device in plan.devices]
        for key, metric in self.metrics.items():
            owners = devices if metric.per_device else [""]
            zeroed = [] if metric.kind == "gauge" else owners
            self.values[key] = {owner: _zero(metric) for owner in zeroed}

    def measure(self, message: Measured) -> None:
        """Take a measurement. Raises `KeyError` for a metric that the adapter has not declared."""
        key = message.metric, message.standard
        metric = self.metrics[key]
        values = self.values[key]
        owner = message.device if metric.per_device else ""
        if metric.kind == "gauge":
            values[owner] = message.amount
            return
        value = values[owner]
        if isinstance(value, Histogram):
            value.counts[bisect_left(value.bounds, message.amount)] += 1
            value.total += message.amount
        else:
            values[owner] = value + message.amount

    def clear_gauges(self, device: str | None = None) -> None:
        """Drop the gauges of one device, or of the whole bus."""
        for key, metric in self.metrics.items():
            if metric.kind == "gauge" and device is None:
                self.values[key].clear()
            elif metric.kind == "gauge":
                self.values[key].pop(device or "", None)


def _zero(metric: Metric) -> float | Histogram:
    if metric.kind == "histogram":
        return Histogram(metric.buckets, [0] * (len(metric.buckets) + 1))
    return 0.0
