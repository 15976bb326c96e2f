"""SerialPower behind the adapter contract."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import anyio
import msgspec

from adapters.kit import Line, LineSettings, SerialAdapter, Simulator, Wire
from adapters.serialpower import metrics, sources, validation
from adapters.serialpower.driver.driver import SerialPowerDriver
from adapters.serialpower.protocol import capacity
from adapters.serialpower.settings import GroupSettings, Network, SerialPowerSettings
from adapters.serialpower.tools import scan
from adapters.serialpower.tools.trace_decoder import SerialPowerDecoder
from bridge.model import Decoder, Host, Metric, Problem, Source, Survey, Timing, Workbench

if TYPE_CHECKING:
    import typer


class SerialPowerAdapter(SerialAdapter[SerialPowerSettings, GroupSettings]):
    """Joins the protocol's settings, driver, simulator and tools."""

    bus_settings = SerialPowerSettings
    device_settings = GroupSettings

    def source(self, bus: SerialPowerSettings, device: GroupSettings, name: str) -> Source:
        return sources.describe(bus, name)

    def review(self, bus: Network) -> Iterable[Problem]:
        return validation.problems(bus)

    def timing(self, bus: Network) -> Timing:
        return capacity.of_bus(bus)

    def metrics(self, bus: Network) -> Sequence[Metric]:
        return metrics.ALL

    def line_settings(self, settings: SerialPowerSettings) -> LineSettings:
        return settings.line()

    def driver(self, bus: Network, host: Host) -> SerialPowerDriver:
        return SerialPowerDriver(bus, host)

    async def run(self, bus: Network, host: Host) -> None:
        driver = self.driver(bus, host)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(driver.events.run)
            tasks.start_soon(driver.writes.run)
            await self.keep_port_open(bus, host, driver)

    def simulator(self, bus: Network, wire: Wire) -> Simulator:
        from adapters.serialpower.simulator import SerialPowerSimulator

        return SerialPowerSimulator(bus, wire)

    def on_simulator(self, settings: SerialPowerSettings, port: str) -> SerialPowerSettings:
        return msgspec.structs.replace(
            settings, port=port, interrupt_as="zero_byte", driver_enable=False
        )

    def decoder(self, bus: Network) -> Decoder:
        return SerialPowerDecoder(bus)

    async def listen_first(self, settings: SerialPowerSettings) -> None:
        # In the other modes a scan only follows the network's master, and sends nothing.
        if settings.mode == "master":
            await super().listen_first(settings)

    async def discover(
        self, settings: SerialPowerSettings, line: Line, progress: Callable[[float], None]
    ) -> Survey:
        return await scan.discover(settings, line, progress)

    def commands(self, workbench: Workbench) -> "typer.Typer":
        from adapters.serialpower.tools.cli import app

        return app
