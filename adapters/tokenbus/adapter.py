"""The token bus behind the adapter contract."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from adapters.kit import Driver, Line, LineSettings, SerialAdapter, Simulator, Wire
from adapters.tokenbus import metrics, sources, validation
from adapters.tokenbus.driver import voltage_events
from adapters.tokenbus.driver.driver import DRIVERS
from adapters.tokenbus.settings import StationSettings, TokenBus, TokenBusSettings
from adapters.tokenbus.tools import scan
from adapters.tokenbus.tools.trace_decoder import RadioDecoder, UploadDecoder
from bridge.model import Decoder, Host, Metric, Problem, Source, Survey, Timing, Workbench

if TYPE_CHECKING:
    import typer


class TokenBusAdapter(SerialAdapter[TokenBusSettings, StationSettings]):
    """Connects the token bus's settings, drivers, simulator and tools to the core."""

    bus_settings = TokenBusSettings
    device_settings = StationSettings

    def source(self, bus: TokenBusSettings, device: StationSettings, name: str) -> Source:
        return sources.describe(name)

    def review(self, bus: TokenBus) -> Iterable[Problem]:
        return validation.problems(bus)

    def event_types(self, bus: TokenBusSettings, device: StationSettings) -> Sequence[str]:
        return voltage_events.TYPES if device.voltage_band else ()

    def timing(self, bus: TokenBus) -> Timing:
        return validation.timing(bus)

    def metrics(self, bus: TokenBus) -> Sequence[Metric]:
        return metrics.BY_MODE[bus.settings.mode]

    def line_settings(self, settings: TokenBusSettings) -> LineSettings:
        return settings.line()

    def driver(self, bus: TokenBus, host: Host) -> Driver:
        return DRIVERS[bus.settings.mode](bus, host)

    def simulator(self, bus: TokenBus, wire: Wire) -> Simulator:
        from adapters.tokenbus.simulator import TokenBusSimulator

        return TokenBusSimulator(bus, wire)

    def decoder(self, bus: TokenBus) -> Decoder:
        if bus.settings.mode == "base_station":
            return UploadDecoder(bus)
        return RadioDecoder(bus)

    async def hears_master(self, settings: TokenBusSettings, line: Line) -> bool:
        return settings.mode == "master" and await scan.hears_base(line)

    async def discover(
        self, settings: TokenBusSettings, line: Line, progress: Callable[[float], None]
    ) -> Survey:
        return await scan.discover(settings, line, progress)

    def commands(self, workbench: Workbench) -> "typer.Typer":
        from adapters.tokenbus.tools.cli import build

        return build(workbench)
