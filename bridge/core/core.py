"""The parts of the core, joined: everything of a running bridge but its outputs."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import anyio
from anyio.abc import TaskGroup

from bridge.config.plan import BusPlan, Plan
from bridge.core.events.store import Events
from bridge.core.history.store import HistoryStore
from bridge.core.metrics import Exporter
from bridge.core.points.live import Bus
from bridge.core.points.replanning import DeviceEdit, Replanning, edits_of, needs_restart
from bridge.core.points.table import Table
from bridge.core.processes.bus_supervisor import Supervisor
from bridge.core.processes.launcher import Launcher
from bridge.core.processes.simulation import Simulation
from bridge.core.stall_detector import Stalls
from bridge.core.storage.async_store import Disk
from bridge.core.storage.state_file import StateFile
from bridge.core.storage.totals import Totals
from bridge.core.writes.writer import Writer
from bridge.model import UserError

T = TypeVar("T")


def state_directory(plan: Plan, simulated: bool) -> Path:
    """Simulated readings must never reach the real plant's totals and last commands."""
    return plan.state_dir / "simulated" if simulated else plan.state_dir


@dataclass
class _Running:
    """The task of one bus."""

    scope: anyio.CancelScope = field(default_factory=anyio.CancelScope)
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Core:
    """The point table, the write path, the stored state and the processes of the buses."""

    def __init__(self, plan: Plan, simulated: bool, site: Plan | None = None) -> None:
        """Opens the state file, or raises `UserError`. No bus starts before `running`.

        If `plan` has only some of the site's buses, `site` is the whole.
        """
        self.plan = plan
        self.simulated = simulated
        self.run_id = uuid.uuid4().hex[:16]
        """It is new at each start of the bridge."""
        self.directory = state_directory(plan, simulated)
        self.disk = Disk(StateFile(self.directory))
        self.table = Table()
        self.started = self.table.now()
        self.stalls = Stalls()
        self.supervisors: dict[str, Supervisor] = {}
        self.simulations: dict[str, Simulation] = {}
        self.totals = Totals(self.table, self.disk, site or plan)
        self.exporters: list[Exporter] = [self.totals.families]
        """Through these, parts outside the core add their own metrics."""
        self.output_details: dict[str, Callable[[], dict[str, Any]]] = {}
        """By output: what it has to tell that no metric can hold, for the status page."""
        self.events = Events(self.table, self.disk, plan.event_limits)
        self.events.on_room = self._room_changed
        self.history = HistoryStore(self.directory, lambda: self.plan.outputs.keys())
        self.writer = Writer(self.table, self.disk, self.supervisors)
        self._launcher = Launcher()
        self._running: dict[str, _Running] = {}
        self._is_whole_site = site is None
        self._tasks: TaskGroup | None = None
        self._changing = asyncio.Lock()
        self._spare: TemporaryDirectory[str] | None = None
        for bus in plan.buses:
            self._add(bus)
        self.table.commit()

    def close(self) -> None:
        self.table.close()
        self.disk.close(self.totals.save_at_the_end)
        if self._spare:
            self._spare.cleanup()

    @property
    def ready(self) -> bool:
        """Every adapter has tried its port. Whether devices answer plays no part."""
        return all(bus.reported for bus in self.table.buses.values())

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Run the buses. On the way out they stop, and every open write gets its outcome."""
        self.totals.announce()
        async with anyio.create_task_group() as tasks:
            self._tasks = tasks
            for chore in (self.disk.watch, self.writer.run, self.totals.run, self.stalls.run):
                tasks.start_soon(chore)
            # This comes after the writer's first save. A one-off command leaves the doubt standing,
            # or the next start could send an old command to an output of another bus.
            if self._is_whole_site:
                tasks.start_soon(self.disk.end_doubt)
                tasks.start_soon(self.events.set_limits, self.plan.event_limits)
            self._start(self.table.buses)
            try:
                yield
            finally:
                with anyio.CancelScope(shield=True):
                    async with self._changing:
                        self._tasks = None
                        await self._stop(list(self._running))
                    await self.writer.finish()
                tasks.cancel_scope.cancel()

    async def replan(self, plan: Plan) -> list[str]:
        """Change to another plan. Returns the buses that were stopped, started or both.

        If that raises, the buses run on with the old plan.
        """
        async with self._changing:
            earlier = self.plan
            old, new = ({bus.key: bus for bus in each.buses} for each in (earlier, plan))
            restarted = [key for key in old | new if needs_restart(old.get(key), new.get(key))]
            kept = [bus for key, bus in self.table.buses.items() if key not in restarted]
            edits = [edit for bus in kept for edit in edits_of(bus, new[bus.plan.key])]
            change = Replanning()
            async with self.writer.holding(edits):
                await self._stop(restarted)
                try:
                    self._replace(restarted, plan, edits, change)
                except Exception:
                    restarted += {edit.device.bus.plan.key for edit in edits}
                    await self._stop(restarted)
                    undoing = Replanning(gone=change.gone, gone_devices=change.gone_devices)
                    self._replace(restarted, earlier, [], undoing)
                    raise
                finally:
                    self._start(restarted)
            self.totals.announce()
            if plan.event_limits != earlier.event_limits:
                await self.events.set_limits(plan.event_limits)
            return restarted

    async def while_stopped(self, keys: list[str], work: Callable[[], Awaitable[T]]) -> T:
        """Stop these buses, do the work, and start them again from what is stored by then."""

        async def carry_out() -> T:
            async with self._changing:
                await self._stop(keys)
                try:
                    return await work()
                finally:
                    self._replace(keys, self.plan, [], Replanning())
                    self._start(keys)

        # A caller that gives up must not leave the buses stopped.
        return await asyncio.shield(carry_out())

    def _replace(
        self, keys: list[str], plan: Plan, edits: list[DeviceEdit], change: Replanning
    ) -> None:
        """Give these buses, which are stopped, new objects, and edit the devices of the others.

        Nothing is committed halfway, or the outputs would hear of points that have no place yet.
        """
        table = self.table
        table.commit()
        for key in keys:
            if key in table.buses:
                change.remove_bus(table.remove_bus(key))
            self.supervisors.pop(key, None)
            self.simulations.pop(key, None)
        self.plan = plan
        if keys or any(
            point.plan.offered.total for edit in edits for point in edit.gone + edit.new
        ):
            self.totals.review(plan)
        for bus in plan.buses:
            if bus.key in keys:
                change.add_bus(self._add(bus))
            table.buses[bus.key].plan = bus
        table.buses = {bus.key: table.buses[bus.key] for bus in plan.buses}
        for edit in edits:
            change.gone += edit.gone
            change.new += edit.new
            change.edited_devices.append(edit.device)
            table.edit(edit)
            self.writer.device_edited(edit)
            self.events.show_last(edit.device)
        for observer in table.observers:
            observer.replanned(change)
        table.commit()

    def _add(self, plan: BusPlan) -> Bus:
        bus = self.table.add_bus(plan)
        self.writer.bus_added(bus)
        self.events.restore(bus)
        link = self._simulator_link(plan.key) if self.simulated else None
        if link:
            self.simulations[plan.key] = Simulation(plan, link, self._launcher)
        files = self.directory / "files" / plan.key
        self.supervisors[plan.key] = Supervisor(
            bus, self.table, self.writer.device_restarted, self.events, files, link, self._launcher
        )
        return bus

    def _simulator_link(self, key: str) -> Path:
        if self.disk.fault is None:
            return self.directory / f"{key}.port"
        self._spare = self._spare or _spare_directory()
        return Path(self._spare.name, f"{key}.port")

    def _start(self, keys: Iterable[str]) -> None:
        for key in keys:
            if self._tasks and key in self.supervisors:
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
        keys = [key for key in keys if key in self._running]
        for key in keys:
            self._running[key].scope.cancel()
        for key in keys:
            await self._running.pop(key).ended.wait()
            self.writer.bus_stopped(key)
            self.totals.bus_stopped(key)

    def _room_changed(self) -> None:
        for supervisor in self.supervisors.values():
            supervisor.room_changed()


def _spare_directory() -> TemporaryDirectory[str]:
    """A place for the simulators' ports while the state directory cannot be written."""
    for parent in (None, "/dev/shm"):
        with suppress(OSError):
            return TemporaryDirectory(prefix="fieldbridge-", dir=parent)
    raise UserError("--simulate needs a directory that it can write: set TMPDIR to one")
