"""Metrics in Prometheus's text format. Only this module knows prometheus_client."""

import itertools
from collections.abc import AsyncIterator, Iterable, Mapping

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from bridge.core.metrics import Family, Histogram
from bridge.core.output_host import OutputHost
from bridge.core.points.live import Point
from bridge.outputs.common.time_slicer import TimeSlicer

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
PREFIX = "fieldbridge_"
SAMPLE_US = 5
"""What one sample counts for when the work is divided into turns."""

_Sample = tuple[Mapping[str, str], float | Histogram]
_POINT_VALUE = Family("point_value", "gauge", "A point's value, while it is usable.", ())


class _Fixed(Collector):
    """Hands metrics that are already made to `generate_latest`."""

    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


_process = ProcessCollector(namespace=PREFIX.rstrip("_"), registry=None)


async def render(host: OutputHost, point_values: bool) -> AsyncIterator[bytes]:
    slicer = TimeSlicer(host)
    yield generate_latest(_Fixed(_process.collect()))
    for family in [*host.bus_metrics(), *host.service_metrics()]:
        async for text in _family_text(family, slicer.slices(family.samples, SAMPLE_US)):
            yield text
    if point_values:
        points = slicer.slices(list(host.snapshot().points()), SAMPLE_US)
        async for text in _family_text(_POINT_VALUE, (_values(some) async for some in points)):
            yield text


async def _family_text(
    family: Family, slices: AsyncIterator[list[_Sample]]
) -> AsyncIterator[bytes]:
    has_header = False
    async for samples in slices:
        if not samples:
            continue
        text = generate_latest(_Fixed([_metric(family, samples)]))
        if has_header:
            _help, _type, text = text.split(b"\n", 2)
        has_header = True
        yield text


def _values(points: list[Point]) -> list[_Sample]:
    samples: list[_Sample] = []
    for point in points:
        if isinstance(point.value, int | float):
            labels = {
                "bus": point.device.bus.plan.key,
                "device": point.device.plan.key,
                "point": point.plan.key,
                "unit": point.plan.unit or "",
            }
            samples.append((labels, float(point.value)))
    return samples


def _metric(family: Family, samples: list[_Sample]) -> Metric:
    # prometheus_client wants a counter's name without the ending that its samples have.
    ending = "_total" if family.kind == "counter" else ""
    name = PREFIX + family.name.removesuffix(ending)
    metric = Metric(name, family.help, family.kind)
    for labels, value in samples:
        if not isinstance(value, Histogram):
            metric.add_sample(name + ending, dict(labels), value)
            continue
        counts = itertools.accumulate(value.counts)
        for bound, count in zip((*map(float, value.bounds), "+Inf"), counts, strict=True):
            metric.add_sample(f"{name}_bucket", {**labels, "le": str(bound)}, count)
        metric.add_sample(f"{name}_count", dict(labels), sum(value.counts))
        metric.add_sample(f"{name}_sum", dict(labels), value.total)
    return metric
