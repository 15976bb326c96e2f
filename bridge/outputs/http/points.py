"""/api/v1/points: every point as JSON."""

from collections.abc import AsyncIterator
from typing import Any

import anyio
import msgspec

from bridge.core.core import Core
from bridge.core.points.live import Point, iso_time

SLICE = 100
"""Points rendered at a stretch. Modbus clients are served between two slices."""


async def render(core: Core) -> AsyncIterator[bytes]:
    points = list(core.table.points())
    yield msgspec.json.encode({"site": core.plan.name, "simulated": core.simulated})[:-1]
    yield b',"points":['
    for start in range(0, len(points), SLICE):
        core.table.expire()
        now = core.table.now()
        rows = msgspec.json.encode([_row(point, now) for point in points[start : start + SLICE]])
        yield b"," * bool(start) + rows[1:-1]
        await anyio.lowlevel.checkpoint()
    yield b"]}"


def _row(point: Point, now: float) -> dict[str, Any]:
    return {
        "bus": point.device.bus.plan.key,
        "device": point.device.plan.key,
        "point": point.plan.key,
        "name": point.plan.name,
        "value": point.value,
        "unit": point.plan.unit,
        "quality": str(point.quality),
        "time": iso_time(point.utc),
        "age": None if point.sampled is None else round(now - point.sampled, 3),
    }
