"""The parts of the core, joined: everything of a running bridge but its outputs."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path

import anyio

from bridge.config.plan import BusPlan, Plan
from bridge.config.settings.mqtt import MqttSettings
from bridge.core.counters import Family
from bridge.core.disk import Disk
from bridge.core.events import Events
from bridge.core.simulation import Simulation
from bridge.core.stalls import Stalls
from bridge.core.state_file import StateFile
from bridge.core.supervisor import Supervisor
from bridge.core.table import Table
from bridge.core.writer import Writer


def state_directory(plan: Plan, simulated: bool) -> Path:
    """Simulated readings must never reach the real plant's totals and last commands."""
    return plan.state_dir / "simulated" if simulated else plan.state_dir


@dataclass
class _Running:
    scope: anyio.CancelScope = field(default_factory=anyio.CancelScope)
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Core:
    def __init__(self, plan: Plan, simulated: bool) -> None:
        """Opens the state file, or raises `UserError`. No bus starts before `running`."""
        self.plan = plan
        self.simulated = simulated
        self.directory = state_directory(plan, simulated)
        self.disk = Disk(StateFile(self.directory))
        self.table = Table()
        self.stalls = Stalls()
        self.supervisors: dict[str, Supervisor] = {}
        self.simulations: dict[str, Simulation] = {}
        self.exporters: list[Callable[[], Iterable[Family]]] = []
        """Through these, parts outside the core add their own metrics."""
        limit = (plan.mqtt or MqttSettings()).outbox
        self.events = Events(self.table, self.disk, limit, delivering=plan.mqtt is not None)
        self.events.on_room = self._room_changed
        self.writer = Writer(self.table, self.disk, self.supervisors)
        self._running: dict[str, _Running] = {}
        for bus in plan.buses:
            self._add(bus)
        self.table.commit()

    def close(self) -> None:
        self.table.close()
        self.disk.close()

    @property
    def ready(self) -> bool:
        """Every adapter has tried its port. Whether devices answer plays no part."""
        return all(bus.reported for bus in self.table.buses.values())

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Run the buses. On the way out they stop, and every open write gets its outcome."""
        async with anyio.create_task_group() as self._tasks:
            for chore in (self.disk.watch, self.writer.run, self.stalls.run):
                self._tasks.start_soon(chore)
            for key in self.table.buses:
                self._start(key)
            try:
                yield
            finally:
                with anyio.CancelScope(shield=True):
                    await self._stop(list(self._running))
                    await self.writer.finish()
                self._tasks.cancel_scope.cancel()

    async def replan(self, plan: Plan) -> list[str]:
        """Change to another plan. Returns the buses that were stopped, started or both."""
        old, new = ({bus.key: bus for bus in each.buses} for each in (self.plan, plan))
        changed = [key for key in old | new if old.get(key) != new.get(key)]
        await self._stop([key for key in changed if key in old])
        for key in changed:
            if key in old:
                self.table.remove_bus(key)
                del self.supervisors[key]
                self.simulations.pop(key, None)
            if key in new:
                self._add(new[key])
                self._start(key)
        self.plan = plan
        self.table.buses = {key: self.table.buses[key] for key in new}
        for observer in self.table.observers:
            observer.replanned()
        self.table.commit()
        return changed

    def _add(self, plan: BusPlan) -> None:
        bus = self.table.add_bus(plan)
        self.writer.bus_added(bus)
        self.events.restore(bus)
        link = self.directory / f"{plan.key}.port" if self.simulated else None
        if link:
            self.simulations[plan.key] = Simulation(plan, link)
        files = self.directory / "files" / plan.key
        self.supervisors[plan.key] = Supervisor(
            bus, self.table, self.writer.device_restarted, self.events, files, link
        )

    def _start(self, key: str) -> None:
        running = self._running[key] = _Running()
        self._tasks.start_soon(self._serve, key, running)

    async def _serve(self, key: str, running: _Running) -> None:
        try:
            async with anyio.create_task_group() as simulator:
                with running.scope:
                    if simulation := self.simulations.get(key):
                        simulator.start_soon(simulation.run)
                        await simulation.settled.wait()
                    await self.supervisors[key].run()
                simulator.cancel_scope.cancel()
        finally:
            running.ended.set()

    async def _stop(self, keys: list[str]) -> None:
        for key in keys:
            self._running[key].scope.cancel()
        for key in keys:
            await self._running.pop(key).ended.wait()
            self.writer.bus_stopped(key)

    def _room_changed(self) -> None:
        for supervisor in self.supervisors.values():
            supervisor.room_changed()
