"""/api/v1/points: every point as JSON."""

from collections.abc import AsyncIterator
from typing import Any

import msgspec

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Point
from bridge.core.points.snapshot import point_state
from bridge.outputs.common.time_slicer import TimeSlicer

POINT_US = 5


async def render(host: OutputHost) -> AsyncIterator[bytes]:
    """Give one JSON object in pieces, so that other work goes on between them."""
    points = list(host.snapshot().points())
    head = msgspec.json.encode({"site": host.plan.name, "simulated": host.simulated})
    yield head.removesuffix(b"}") + b',"points":['
    separator = b""
    async for some in TimeSlicer(host).slices(points, POINT_US):
        now = host.now()
        rows = msgspec.json.encode([_row(point, now) for point in some])
        yield separator + rows[1:-1]
        separator = b","
    yield b"]}"


def _row(point: Point, now: float) -> dict[str, Any]:
    return {
        "bus": point.device.bus.plan.key,
        "device": point.device.plan.key,
        "point": point.plan.key,
        "name": point.plan.name,
        **point_state(point, now),
    }
