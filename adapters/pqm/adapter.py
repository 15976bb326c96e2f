"""The power quality meter behind the adapter contract."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import anyio

from adapters.kit import Line, LineSettings, SerialAdapter, Simulator, Wire
from adapters.pqm import metrics, sources, validation
from adapters.pqm.driver.driver import PqmDriver
from adapters.pqm.protocol import records
from adapters.pqm.settings import MeterSettings, Pqm, PqmSettings
from adapters.pqm.tools import scan
from adapters.pqm.tools.trace_decoder import PqmDecoder
from bridge.model import Decoder, Host, Metric, Problem, Source, Survey, Timing, Workbench

if TYPE_CHECKING:
    import typer


class PqmAdapter(SerialAdapter[PqmSettings, MeterSettings]):
    """The adapter for the protocol `pqm`."""

    bus_settings = PqmSettings
    device_settings = MeterSettings

    def source(self, bus: PqmSettings, device: MeterSettings, name: str) -> Source:
        return sources.describe(name)

    def review(self, bus: Pqm) -> Iterable[Problem]:
        return validation.problems(bus)

    def timing(self, bus: Pqm) -> Timing:
        return validation.bus_timing(bus)

    def metrics(self, bus: Pqm) -> Sequence[Metric]:
        return metrics.ALL

    def event_types(self, bus: PqmSettings, device: MeterSettings) -> Sequence[str]:
        named = device.event_layout.types.values() if device.event_layout else ()
        return tuple(dict.fromkeys((*named, *records.OWN_TYPES)))

    def line_settings(self, settings: PqmSettings) -> LineSettings:
        return settings.line()

    def driver(self, bus: Pqm, host: Host) -> PqmDriver:
        return PqmDriver(bus, host)

    async def run(self, bus: Pqm, host: Host) -> None:
        driver = self.driver(bus, host)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(driver.queues.run)
            await self.keep_port_open(bus, host, driver)

    def simulator(self, bus: Pqm, wire: Wire) -> Simulator:
        from adapters.pqm.simulator import PqmSimulator

        return PqmSimulator(bus, wire)

    def decoder(self, bus: Pqm) -> Decoder:
        return PqmDecoder(bus)

    async def discover(
        self, settings: PqmSettings, line: Line, progress: Callable[[float], None]
    ) -> Survey:
        return await scan.discover(settings, line, progress)

    def commands(self, workbench: Workbench) -> "typer.Typer":
        from adapters.pqm.tools.cli import build

        return build(workbench)
