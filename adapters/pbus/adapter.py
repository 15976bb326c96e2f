"""PBUS+ behind the adapter contract."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import msgspec

from adapters.kit import Driver, Line, LineSettings, SerialAdapter, Simulator, Wire
from adapters.pbus import metrics, sources, validation
from adapters.pbus.driver.driver import PbusDriver
from adapters.pbus.settings import NodeSettings, Pbus, PbusSettings
from adapters.pbus.tools import scan
from adapters.pbus.tools.trace_decoder import PbusDecoder
from bridge.model import Decoder, Host, Metric, Problem, Source, Survey, Timing, Workbench

if TYPE_CHECKING:
    import typer


class PbusAdapter(SerialAdapter[PbusSettings, NodeSettings]):
    """The adapter for the protocol `pbus`."""

    bus_settings = PbusSettings
    device_settings = NodeSettings

    def source(self, bus: PbusSettings, device: NodeSettings, name: str) -> Source:
        return sources.describe(device, name)

    def review(self, bus: Pbus) -> Iterable[Problem]:
        return validation.problems(bus)

    def timing(self, bus: Pbus) -> Timing:
        return validation.bus_timing(bus)

    def metrics(self, bus: Pbus) -> Sequence[Metric]:
        return metrics.ALL

    def line_settings(self, settings: PbusSettings) -> LineSettings:
        return settings.line()

    def driver(self, bus: Pbus, host: Host) -> Driver:
        return PbusDriver(bus, host)

    def simulator(self, bus: Pbus, wire: Wire) -> Simulator:
        from adapters.pbus.simulator.network import PbusSimulator

        return PbusSimulator(bus, wire)

    def on_simulator(self, settings: PbusSettings, port: str) -> PbusSettings:
        return msgspec.structs.replace(settings, port=port, ninth_bit="none")

    def decoder(self, bus: Pbus) -> Decoder:
        return PbusDecoder(bus)

    async def discover(
        self, settings: PbusSettings, line: Line, progress: Callable[[float], None]
    ) -> Survey:
        return await scan.discover(settings, line, progress)

    def commands(self, workbench: Workbench) -> "typer.Typer":
        from adapters.pbus.tools.cli import build

        return build(workbench)
