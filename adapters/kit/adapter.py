"""The base of every adapter whose bus is a serial line."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import anyio

from adapters.kit.other_master import hears_traffic
from adapters.kit.simulation.simulated_line import Wire
from adapters.kit.simulation.simulator import Simulator, serve
from adapters.kit.transport.delivery import OutcomeGate
from adapters.kit.transport.diagnosis import Diagnosis
from adapters.kit.transport.errors import OtherMaster, PortError
from adapters.kit.transport.held_up import ReadingDates
from adapters.kit.transport.line import Line, Tap
from adapters.kit.transport.port import LineSettings
from adapters.kit.transport.serial_port import open_line
from bridge.model import Adapter, Backoff, Bus, Console, Direction, Host, Survey, UserError
from bridge.model.bus import B, D
from bridge.model.errors import first_error

FIRST_REOPEN_S = 0.25
LONGEST_REOPEN_S = 5.0
SERVER_REST_S = 0.3
"""A serial server may refuse a connection that follows the last one at once."""

Opener = Callable[[LineSettings, Tap | None], AbstractAsyncContextManager[Line]]


class Driver(Protocol):
    """Speaks a bus's protocol on an open line.

    A driver lives as long as the bus's process, so it can remember things while the port is away.
    """

    async def drive(self, line: Line) -> None:
        """Serve an open line until cancelled. Called again each time that the port reopens."""


class SerialAdapter(Adapter[B, D]):
    """Opens the port, reopens it for ever, and puts the simulator on a pseudo-terminal."""

    def __init__(self, opener: Opener = open_line) -> None:
        self._open = opener

    @abstractmethod
    def line_settings(self, settings: B) -> LineSettings:
        """Say how the port is opened. `LineSettings.of` fills in what every bus has."""

    @abstractmethod
    def driver(self, bus: Bus[B, D], host: Host) -> Driver:
        """Make the driver. This is called once, in the bus's process."""

    @abstractmethod
    def simulator(self, bus: Bus[B, D], wire: Wire) -> Simulator:
        """Make the simulated devices of a bus, at the far end of `wire`."""

    def only_listens(self, settings: B) -> bool:
        return not self.line_settings(settings).transmit

    async def discover(self, settings: B, line: Line, progress: Callable[[float], None]) -> Survey:
        """Look for devices on an open line. If none is found, the kit adds what was heard."""
        raise UserError("this protocol cannot be scanned")

    async def hears_master(self, settings: B, line: Line) -> bool:
        """Listen before a scan. Override this if devices speak unasked, which is no master."""
        return await hears_traffic(line)

    async def listen_first(self, settings: B) -> None:
        if not self.line_settings(settings).transmit:
            return
        async with self._open(self._listening_settings(settings), None) as line:
            if await self.hears_master(settings, line):
                raise OtherMaster(settings.port)
        if line.kind.network:
            await anyio.sleep(SERVER_REST_S)

    def _complete_settings(self, settings: B) -> LineSettings:
        """The adapter's line settings, with the bus's `latency` and `rs485` if it left them out."""
        own = self.line_settings(settings)
        common = LineSettings.of(settings)
        latency = common.latency if own.latency is None else own.latency
        return replace(own, latency=latency, rs485=own.rs485 or common.rs485)

    def _listening_settings(self, settings: B) -> LineSettings:
        return replace(self._complete_settings(settings), transmit=False, rts=False)

    async def run(self, bus: Bus[B, D], host: Host) -> None:
        await self.keep_port_open(bus, host, self.driver(bus, host))

    async def keep_port_open(self, bus: Bus[B, D], host: Host, driver: Driver) -> None:
        """Open the port, run the driver, and open the port again whenever it is lost.

        Call this from your own `run` if the adapter has other work while the port is away.
        """
        gate = OutcomeGate(host)
        diagnosis = Diagnosis(host)
        dates = ReadingDates(host)
        backoff = Backoff(FIRST_REOPEN_S, LONGEST_REOPEN_S)
        while True:
            opened = host.now()
            try:
                async with (
                    self._open(self._complete_settings(bus.settings), host.trace) as line,
                    anyio.create_task_group() as tasks,
                ):
                    gate.follow(line.delivery)
                    diagnosis.follow(line.symptoms)
                    dates.bursts = line.bursts
                    host.port_up()
                    tasks.start_soon(line.lost)
                    await driver.drive(line)
            except* PortError as errors:
                host.port_down(str(first_error(errors)))
            backoff.reset_if_stable(host.now() - opened)
            await anyio.sleep(backoff.next_pause())

    async def simulate(self, bus: Bus[B, D], console: Console, link: Path | None) -> None:
        await serve(self.build_simulator(bus), console, link)

    def build_simulator(self, bus: Bus[B, D]) -> Simulator:
        """Make the simulator and its wire, with the faults that the bus's `simulate` names."""
        simulator = self.simulator(
            bus, Wire(self.line_settings(bus.settings), bus.settings.simulate)
        )
        simulator.set_faults(bus.settings.simulate)
        return simulator

    async def watch(self, bus: Bus[B, D], heard: Callable[[float, bytes], None]) -> None:
        async with self._open(self._listening_settings(bus.settings), None) as line:
            while True:
                data = await line.read()
                heard(line.arrived, data)

    async def scan(self, settings: B, progress: Callable[[float], None]) -> Survey:
        traffic = {"tx": bytearray(), "rx": bytearray()}

        def tap(direction: Direction, data: bytes, when: float) -> None:
            traffic[direction] += data

        async with self._open(self._complete_settings(settings), tap) as line:
            survey = await self.discover(settings, line, progress)
        if survey.devices:
            return survey
        remark = _explain_empty_scan(bytes(traffic["tx"]), bytes(traffic["rx"]), settings.baud)
        return Survey(remarks=(remark, *survey.remarks))


def _explain_empty_scan(sent: bytes, heard: bytes, baud: int) -> str:
    if not heard:
        return "The line was silent: not one byte arrived. Check the wiring, power and port."
    if heard == sent:
        return (
            "The port heard its own echo and nothing else. It is a two-wire adapter "
            "(set echo: true), and no device answered."
        )
    return (
        f"{len(heard)} bytes arrived that gave no device, beginning {heard[:16].hex(' ')}. "
        f"If they are no frames of this protocol, the baud rate may not be {baud}."
    )
