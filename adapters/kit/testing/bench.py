"""An adapter, its simulator and a recording core, on virtual time."""

import itertools
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import anyio
import msgspec
from anyio.abc import TaskGroup

from adapters.kit.adapter import SerialAdapter
from adapters.kit.simulation.simulated_line import Wire
from adapters.kit.simulation.simulated_port import WirePort
from adapters.kit.simulation.virtual_time import run_virtual
from adapters.kit.testing.recorder import Recorder
from adapters.kit.transport.errors import PortError
from adapters.kit.transport.line import Line, Tap
from adapters.kit.transport.port import LineSettings, is_usb, port_kind
from bridge.model import Bus, Duration, Faults, Host, Outcome, Value, Write, messages

T = TypeVar("T")

_EPOCH_UTC = 1_800_000_000.0
"""The wall clock shows this when the virtual clock reads zero."""

_NETWORK = Faults(batch=Duration(0.004), round_trip=Duration(0.02), jitter=Duration(0.04))
PORTS = {
    "uart": ("/dev/ttyS0", Faults(batch=Duration(0.001))),
    "usb": ("/dev/ttyUSB0", Faults(batch=Duration(0.016))),
    "pty": ("/dev/pts/0", Faults()),
    "socket": ("socket://127.0.0.1:4001", _NETWORK),
    "rfc2217": ("rfc2217://127.0.0.1:4001", _NETWORK),
}
"""For each kind of port: a name of that kind, which is never opened, and how it treats bytes."""


def on_port(bus: Bus[Any, Any], port: str) -> Bus[Any, Any]:
    """The same bus on one of the `PORTS`."""
    if port not in PORTS:
        raise ValueError(f"port must be one of {', '.join(PORTS)}; not {port!r}")
    return replace(bus, settings=msgspec.structs.replace(bus.settings, port=PORTS[port][0]))


class Result(NamedTuple):
    """How a write ended, and why."""

    outcome: Outcome
    reason: str | None


class Bench:
    """Runs an adapter against its simulator on virtual time, and records what it reports.

    `run(scenario)` starts the simulator and the driver, then awaits `scenario(bench)`. Neither runs
    until the scenario first waits, so it can prepare them before that. With `port`, one of `PORTS`,
    the bus's settings name that kind of port, and it behaves so.
    """

    simulator: Any
    wire: Wire

    def __init__(
        self, adapter: type[SerialAdapter[Any, Any]], bus: Bus[Any, Any], port: str | None = None
    ) -> None:
        self.adapter = adapter(self.open_line)
        self.bus = on_port(bus, port) if port else bus
        self._kind_of_port = port
        self.is_cut = False
        self.core = Recorder()
        self._plugged = True
        self._port: WirePort | None = None
        self._stop_driver: Callable[[], None] = lambda: None
        self._write_ids = itertools.count()

    def run(self, scenario: Callable[["Bench"], Awaitable[T]], *, driver: bool = True) -> T:
        """With `driver=False` the line is free, for `adapter.scan` or `open_line`."""

        async def main() -> T:
            self.simulator = self.adapter.build_simulator(self.bus)
            self.wire = self.simulator.wire
            if self._kind_of_port:
                name, self.wire.port_faults = PORTS[self._kind_of_port]
                self.wire.bytes_only = port_kind(name).bytes_only
            async with anyio.create_task_group() as tasks:
                self._tasks: TaskGroup = tasks
                tasks.start_soon(self.simulator.run)
                if driver:
                    self.start_driver()
                result = await scenario(self)
                tasks.cancel_scope.cancel()
            return result

        with tempfile.TemporaryDirectory() as directory:
            self.directory = Path(directory)
            return run_virtual(main)

    def now(self) -> float:
        return anyio.current_time()

    def start_driver(self) -> None:
        """Start a driver that knows only the notes that were saved."""
        self.host = Host(
            self.core.take,
            notes=self.core.notes,
            directory=self.directory,
            read_only=self.bus.settings.read_only,
            utc=lambda: _EPOCH_UTC + anyio.current_time(),
        )
        self.core.reply = self.host.deliver
        self.host.deliver(messages.Tracing(True))
        self.host.deliver(messages.Room(self.core.has_room))
        scope = anyio.CancelScope()
        self._stop_driver = scope.cancel
        stopped = anyio.Event()
        self._stopped = stopped

        async def drive(host: Host) -> None:
            with scope:
                await self.adapter.run(self.bus, host)
            stopped.set()

        self._tasks.start_soon(drive, self.host)

    async def stop_driver(self) -> None:
        self._stop_driver()
        await self._stopped.wait()
        await anyio.sleep(0.001)

    def set_room(self, free: bool) -> None:
        """Fill or free the core's outbox."""
        self.core.has_room = free
        self.host.deliver(messages.Room(free))

    def unplug(self) -> None:
        self._plugged = False
        if self._port:
            self._port.lost(PortError("unplugged"))

    def plug(self) -> None:
        self._plugged = True

    def cut(self) -> None:
        """Pull a serial server's network cable. Nobody is told, and TCP keeps what is written."""
        self.is_cut = True
        if self._port:
            self._port.cut()

    def mend(self) -> None:
        """Put the cable back. If the connection is still open, what it kept arrives now."""
        self.is_cut = False
        if self._port:
            self._port.mend()

    @asynccontextmanager
    async def open_line(self, settings: LineSettings, tap: Tap | None) -> AsyncIterator[Line]:
        if not self._plugged:
            raise PortError("unplugged")
        if self.is_cut:
            raise PortError("the serial server cannot be reached")
        self._port = WirePort(self.wire, settings)
        if self._kind_of_port:
            self._port.kind, self._port.usb = port_kind(settings.port), is_usb(settings.port)
        line = Line(self._port, settings, tap)
        try:
            yield line
        finally:
            line.close()

    async def until(self, condition: Callable[[], object], within: float) -> None:
        """Wait for a condition, and fail the test if it has not come after `within` seconds."""
        deadline = self.now() + within
        while not condition():
            if self.now() >= deadline:
                raise AssertionError(f"the condition did not come true within {within} s")
            await self.core.changed.wait(min(deadline, self.now() + 0.1))

    async def write(
        self, device: str, values: dict[str, Value], within: float | None = None
    ) -> Result:
        """Write raw values. Fails the test if no outcome comes in the time that `Timing` allows."""
        timing = self.adapter.timing(self.bus)
        within = timing.write_timeout if within is None else within
        write = Write(next(self._write_ids), device, values, self.now() + within)
        self.host.deliver(write)
        await self.until(lambda: write.id in self.core.results, within + timing.answer_time)
        return Result(*self.core.results[write.id])
