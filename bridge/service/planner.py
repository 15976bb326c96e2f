"""Loads a site while the bridge runs, without holding up the event loop.

A large site is loaded by a process of its own, which is this module, because a thread would take
the interpreter from the Modbus masters. The process writes the plan to its output, pickled, with
the points in small batches that the bridge takes one at a time.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import anyio
import anyio.lowlevel
from msgspec.structs import replace

from bridge.config.load import load_site
from bridge.config.plan import DevicePlan, Plan, PointPlan
from bridge.model import UserError

MOST_POINTS_IN_A_THREAD = 2000
POINTS_IN_A_BATCH = 100

_Batches = dict[tuple[str, str], list[bytes]]
"""The pickled points of each device, by the keys of its bus and itself."""


async def load_again(old: Plan) -> Plan:
    """Load the site of a running plan. Raises `UserError`."""
    if old.point_count <= MOST_POINTS_IN_A_THREAD:
        return await anyio.to_thread.run_sync(load_site, old.path, abandon_on_cancel=True)
    ended = await anyio.to_thread.run_sync(_run_planner, old.path, abandon_on_cancel=True)
    if ended.returncode:
        said = ended.stderr.decode(errors="replace")
        raise RuntimeError(f"the planner ended with status {ended.returncode}\n{said}")
    answer: str | tuple[Plan, _Batches] = pickle.loads(ended.stdout)
    if isinstance(answer, str):
        raise UserError(answer)
    return await _unpack(*answer, old)


def _run_planner(site: Path) -> subprocess.CompletedProcess[bytes]:
    """The event loop's own way to start a process would copy the page tables of a large bridge."""
    return subprocess.run(
        [sys.executable, "-P", "-m", __name__, str(site)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        start_new_session=True,
        check=False,
    )


async def _unpack(bare: Plan, batches: _Batches, old: Plan) -> Plan:
    before = {(bus.key, device.key): device for bus in old.buses for device in bus.devices}
    buses = []
    for bus in bare.buses:
        devices = []
        for device in bus.devices:
            name = bus.key, device.key
            points = await _unpack_points(batches[name], before.get(name))
            devices.append(replace(device, points=points))
        buses.append(replace(bus, devices=tuple(devices)))
    return replace(bare, buses=tuple(buses))


async def _unpack_points(batches: list[bytes], old: DevicePlan | None) -> tuple[PointPlan, ...]:
    """An unchanged point keeps its old object, which makes the two plans quick to compare."""
    known = {point.key: point for point in old.points} if old else {}
    points = []
    for batch in batches:
        for point in pickle.loads(batch):
            earlier = known.get(point.key)
            points.append(earlier if earlier and earlier == point else point)
        await anyio.lowlevel.checkpoint()
    return tuple(points)


def _pack(plan: Plan) -> tuple[Plan, _Batches]:
    batches: _Batches = {}
    buses = []
    for bus in plan.buses:
        for device in bus.devices:
            starts = range(0, len(device.points), POINTS_IN_A_BATCH)
            batches[bus.key, device.key] = [
                pickle.dumps(device.points[start : start + POINTS_IN_A_BATCH]) for start in starts
            ]
        buses.append(replace(bus, devices=tuple(replace(each, points=()) for each in bus.devices)))
    return replace(plan, buses=tuple(buses)), batches


def main() -> None:
    # What a plug-in prints must not end up in the pickle.
    output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    answer: str | tuple[Plan, _Batches]
    try:
        answer = _pack(load_site(Path(sys.argv[1])))
    except UserError as error:
        answer = str(error)
    with output:
        pickle.dump(answer, output)


if __name__ == "__main__":
    main()
