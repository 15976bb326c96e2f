"""Reading points, and writing one."""

import asyncio
import difflib
import math
import secrets
from collections.abc import AsyncGenerator
from typing import Any

import anyio
import msgspec

from bridge.config.parsing.diagnostics import quoted
from bridge.config.plan import Plan
from bridge.config.planning import builtin_sources
from bridge.core.core import Core
from bridge.core.points.live import Point
from bridge.core.points.observers import Observer, WriteRecord
from bridge.core.points.snapshot import Snapshot, point_state
from bridge.core.writes.command_parser import parse_command
from bridge.core.writes.write_result import Cause, rejected
from bridge.core.writes.writer import Request
from bridge.model import UserError
from bridge.model.quality import Quality

SHORTEST_READ_WAIT_S = 10.0
_LOOK_AGAIN_S = 0.02
_SAY_WAITING_AFTER_S = 3.0
_MAX_LISTED = 8
_MAX_COMPARED = 1000  # difflib is slow, and this may run in the bridge.

Replies = AsyncGenerator[dict[str, Any], None]


def find_path(plan: Plan, name: str) -> str:
    """Return the `bus/device/point` of a name, which may leave out the front if it is unique."""
    key = name.rpartition("/")[2]
    everything = [(bus, device) for bus in plan.buses for device in bus.devices]
    paths = [
        f"{bus.key}/{device.key}/{key}"
        for bus, device in everything
        if f"/{bus.key}/{device.key}/{key}".endswith(f"/{name}")
        and any(point.key == key for point in device.points)
    ]
    if len(paths) == 1:
        return paths[0]
    if paths:
        listed = ", ".join(paths[:_MAX_LISTED])
        if len(paths) > _MAX_LISTED:
            listed += ", ..."
        raise UserError(f"{len(paths)} points are called {quoted(name)}: name one of {listed}")
    close = []
    if sum(len(device.points) for _, device in everything) <= _MAX_COMPARED:
        endings = {
            "/".join((bus.key, device.key, point.key)[-1 - name.count("/") :])
            for bus, device in everything
            for point in device.points
        }
        close = difflib.get_close_matches(name[:200].lower(), endings, n=1)
    hint = f"did you mean {close[0]}?" if close else "`fieldbridge map` lists them"
    raise UserError(f"there is no point {quoted(name)}; {hint}")


def find_paths(plan: Plan, name: str) -> list[str]:
    """Return the path of the point of this name, or else those of all points of such a device."""
    try:
        return [find_path(plan, name)]
    except UserError:
        devices = {
            f"{bus.key}/{device.key}": device
            for bus in plan.buses
            for device in bus.devices
            if name.rstrip("/") in (device.key, f"{bus.key}/{device.key}")
        }
        if not devices:
            raise
    if len(devices) > 1:
        listed = ", ".join(devices)
        raise UserError(f"{len(devices)} devices are called {quoted(name)}: name one of {listed}")
    ((path, device),) = devices.items()
    if not device.points:
        raise UserError(f"{path} has no points")
    return [f"{path}/{point.key}" for point in device.points]


def _point(core: Core, path: str) -> Point:
    point = core.table.find(path)
    if point is None:
        raise UserError(f"a reload has removed {path}")
    return point


async def read(core: Core, name: str, wait: float | None) -> Replies:
    """Yield the state of a point, or of each of a device. This waits only for first readings."""
    table = core.table
    points = [_point(core, path) for path in find_paths(core.plan, name)]
    device = points[0].device
    awaited = [
        each
        for point in points
        for each in point.origins()
        if each.plan.offered.readable and not builtin_sources.is_builtin(each.plan.source or "")
    ]
    ages = (each.plan.stale_after for each in awaited if each.plan.stale_after != math.inf)
    began = table.now()
    said = False
    deadline = device.bus.started + max([SHORTEST_READ_WAIT_S, *ages])
    if wait is not None:
        deadline = began + wait
    # An output's stored command says nothing until its device has been heard of.
    while device.online is None or any(each.quality is Quality.UNKNOWN for each in awaited):
        if table.now() >= deadline or table.find(points[0].path) is not points[0]:
            break
        if not said and table.now() - began > _SAY_WAITING_AFTER_S:
            said = True
            yield {"note": f"waiting up to {deadline - table.now():.0f} s more for a first reading"}
        await anyio.sleep(_LOOK_AGAIN_S)
    for path in [point.path for point in points]:
        now = Snapshot(table).now
        point = _point(core, path)
        yield {"point": path, **point_state(point, now), "reason": _why_unusable(core, point)}


def _why_unusable(core: Core, point: Point) -> str | None:
    match point.quality:
        case Quality.OFFLINE:
            return point.device.fault if point.device.bus.up else point.device.bus.fault
        case Quality.UNKNOWN if point.plan.assumed:
            return "it cannot be read back, and no command to it is known"
        case Quality.UNKNOWN if point.stand_in:
            return "its feedback has not been read since a write that may have taken effect"
        case Quality.UNKNOWN:
            return "no reading has come yet"
        case Quality.STALE:
            return "the last reading is too old"
        case Quality.INVALID:
            why = core.totals.why_invalid(point.device, point.plan.source)
            return why or "the value is out of range, ambiguous or not finite"
    return None


class _Results(Observer):
    """Collects the results of one write."""

    def __init__(self) -> None:
        self.id = f"cli-{secrets.token_hex(6)}"
        self.records: asyncio.Queue[WriteRecord] = asyncio.Queue()

    def write_finished(self, record: WriteRecord) -> None:
        if record.id is self.id:
            self.records.put_nowait(record)


async def write(core: Core, name: str, text: str, user: str, asked: float | None = None) -> Replies:
    """Yield each result of a write, of which the last is `final`. It was given at `asked`."""
    point = _point(core, find_path(core.plan, name))
    command = parse_command(
        msgspec.json.encode({"value": text}), point.plan.kind, point.plan.states
    )
    results = _Results()
    arrived = core.stalls.arrival(asked)
    request = Request([(point, command.value)], f"cli ({user})", arrived, results.id)

    def reply(record: WriteRecord) -> dict[str, Any]:
        return {
            "point": point.path,
            "value": command.value,
            "unit": point.plan.unit,
            "outcome": str(record.outcome),
            "reason": record.reason,
            "final": record.final,
        }

    core.table.observers.append(results)
    try:
        if command.fault:
            core.writer.reject(request, rejected(Cause.BAD_VALUE, command.fault))
        else:
            core.writer.submit(request)
        record = await results.records.get()
        yield reply(record)
        if not record.final:
            timeout = point.plan.feedback_timeout
            yield {"note": f"waiting up to {timeout:.0f} s for {point.plan.feedback} to show it"}
            yield reply(await results.records.get())
    finally:
        core.table.observers.remove(results)
