"""The faults of the virtual campaign. Each lasts for as long as its block."""

import random
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from typing import NamedTuple

from anyio.abc import TaskGroup

from tests.soak import site
from tests.soak.devices import Devices
from tests.soak.faults.hosts import JUMPS_H
from tests.soak.faults.lines import LATE_REPLY_S
from tests.soak.records import Journal, Lag
from tests.soak.setups import NETWORK
from tests.soak.virtual.machine import Machine
from tests.support.virtual_plant import now

BRIDGE = ("bridge",)


@dataclass
class Plant:
    machine: Machine
    devices: Devices
    journal: Journal
    chance: random.Random
    tasks: TaskGroup


class Kind(NamedTuple):
    inject: Callable[[Plant, str], AbstractAsyncContextManager[None]]
    targets: tuple[str, ...]
    longest_s: float
    weight: float = 1.0
    claims: str = ""
    """Kinds that claim the same thing of one target never overlap."""


def _order(name: str, most: float) -> Callable[[Plant, str], AbstractAsyncContextManager[None]]:
    @asynccontextmanager
    async def inject(plant: Plant, bus: str) -> AsyncIterator[None]:
        plant.devices.order(bus, f"{name} {plant.chance.uniform(0, most)}")
        yield
        plant.devices.order(bus, f"{name} 0")

    return inject


@asynccontextmanager
async def _late_replies(plant: Plant, bus: str) -> AsyncIterator[None]:
    start = now()
    plant.devices.order(bus, f"delay {LATE_REPLY_S}s")
    yield
    plant.devices.order(bus, "delay 0")
    plant.journal.lags.append(Lag(bus, start, now() + LATE_REPLY_S, LATE_REPLY_S))


@asynccontextmanager
async def _silence(plant: Plant, path: str) -> AsyncIterator[None]:
    bus, device = path.split("/")
    plant.devices.order(bus, f"silence {device}")
    yield
    plant.devices.order(bus, f"resume {device}")


@asynccontextmanager
async def _unplug(plant: Plant, bus: str) -> AsyncIterator[None]:
    plant.machine.lines[bus].unplug()
    yield
    plant.machine.lines[bus].plug()


@asynccontextmanager
async def _cut_cable(plant: Plant, bus: str) -> AsyncIterator[None]:
    """Only a serial server has a network cable."""
    if plant.machine.kinds[bus] not in NETWORK:
        raise LookupError(bus)
    plant.machine.lines[bus].cut()
    yield
    plant.machine.lines[bus].mend()


@asynccontextmanager
async def _kill_adapter(plant: Plant, bus: str) -> AsyncIterator[None]:
    plant.machine.processes[bus].close()
    yield


@asynccontextmanager
async def _stall_channel(plant: Plant, bus: str) -> AsyncIterator[None]:
    process = plant.machine.processes[bus]
    process.stall(True)
    yield
    process.stall(False)


def _stop(power_cut: bool) -> Callable[[Plant, str], AbstractAsyncContextManager[None]]:
    @asynccontextmanager
    async def inject(plant: Plant, target: str) -> AsyncIterator[None]:
        if plant.machine.core is None:
            raise LookupError(target)
        await plant.machine.stop(power_cut)
        yield
        plant.tasks.start_soon(plant.machine.run_bridge)

    return inject


@asynccontextmanager
async def _reload(plant: Plant, target: str) -> AsyncIterator[None]:
    await plant.machine.reload(
        plant.chance.choice(list(plant.machine.kinds)), restart=plant.chance.random() < 0.3
    )
    yield


@asynccontextmanager
async def _fail_disk(plant: Plant, target: str) -> AsyncIterator[None]:
    plant.machine.disk_fails = True
    yield
    plant.machine.disk_fails = False


@asynccontextmanager
async def _step_clock(plant: Plant, target: str) -> AsyncIterator[None]:
    plant.machine.clock_offset = 3600 * plant.chance.choice(JUMPS_H)
    yield
    plant.machine.clock_offset = 0


KINDS = {
    "damaged messages": Kind(_order("damage", 0.4), site.BUSES, 5, 3),
    "lost messages": Kind(_order("loss", 0.4), site.BUSES, 5, 3),
    "stray bytes": Kind(_order("stray", 1), (site.PBUS, site.TOKENBUS, site.SPIRAL), 5, 2),
    "late replies": Kind(_late_replies, site.BUSES, 4, 2),
    "silent device": Kind(_silence, site.DEVICES, 6, 4),
    "unplugged port": Kind(_unplug, site.BUSES, 3),
    "cut network cable": Kind(_cut_cable, site.BUSES, 8, 2),
    "killed adapter": Kind(_kill_adapter, site.BUSES, 0.1, 0.5),
    "stalled channel": Kind(_stall_channel, site.BUSES, 4, 2),
    "power cut": Kind(_stop(power_cut=True), BRIDGE, 2, 0.2, "service"),
    "restart": Kind(_stop(power_cut=False), BRIDGE, 1, 0.1, "service"),
    "reload": Kind(_reload, BRIDGE, 0.1, 0.6, "service"),
    "failing disk": Kind(_fail_disk, BRIDGE, 6, 0.5),
    "clock step": Kind(_step_clock, BRIDGE, 8, 0.5),
}
ON_THE_LINE = ("damaged messages", "lost messages", "late replies", "silent device")
"""These can destroy a message that has left the host."""
