"""Metrics in Prometheus's text format. Only this module knows prometheus_client."""

import itertools
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping

import anyio
from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from bridge.core.collectors import collect
from bridge.core.core import Core
from bridge.core.metrics import Family, Histogram
from bridge.core.points.live import Point

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
PREFIX = "fieldbridge_"
SLICE = 100
"""Samples rendered at a stretch. Modbus clients are served between two slices."""

_Sample = tuple[Mapping[str, str], float | Histogram]
_POINT_VALUE = Family("point_value", "gauge", "A point's value, while it is usable.", ())


class _Fixed(Collector):
    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


_process = ProcessCollector(namespace=PREFIX.rstrip("_"), registry=None)


async def render(core: Core, point_values: bool) -> AsyncIterator[bytes]:
    core.table.expire()
    parts: list[tuple[Family, Iterable[_Sample]]] = [(f, f.samples) for f in collect(core)]
    if point_values:
        parts.append((_POINT_VALUE, _values(core, list(core.table.points()))))
    yield generate_latest(_Fixed(_process.collect()))
    for family, samples in parts:
        remaining, first = iter(samples), True
        while some := list(itertools.islice(remaining, SLICE)):
            text = generate_latest(_Fixed([_metric(family, some)]))
            yield text if first else text.split(b"\n", 2)[2]  # HELP and TYPE stand once
            first = False
            await anyio.lowlevel.checkpoint()


def _values(core: Core, points: list[Point]) -> Iterator[_Sample]:
    for point in points:
        if core.table.now() >= core.table.next_expiry:
            core.table.expire()
        if isinstance(point.value, int | float):
            labels = {
                "bus": point.device.bus.plan.key,
                "device": point.device.plan.key,
                "point": point.plan.key,
                "unit": point.plan.unit or "",
            }
            yield labels, float(point.value)


def _metric(family: Family, samples: list[_Sample]) -> Metric:
    name = PREFIX + (
        family.name.removesuffix("_total") if family.kind == "counter" else family.name
    )
    metric = Metric(name, family.help, family.kind)
    for labels, value in samples:
        if not isinstance(value, Histogram):
            metric.add_sample(name + "_total" * (family.kind == "counter"), dict(labels), value)
            continue
        counts = itertools.accumulate(value.counts)
        for bound, count in zip((*map(float, value.bounds), "+Inf"), counts, strict=True):
            metric.add_sample(f"{name}_bucket", {**labels, "le": str(bound)}, count)
        metric.add_sample(f"{name}_count", dict(labels), sum(value.counts))
        metric.add_sample(f"{name}_sum", dict(labels), value.total)
    return metric
