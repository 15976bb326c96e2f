"""SPIRAL behind the adapter contract."""

from collections.abc import Callable, Iterable, Sequence

import msgspec

from adapters.kit import Driver, Line, LineSettings, SerialAdapter, Simulator, Wire
from adapters.spiral import metrics, sources, validation
from adapters.spiral.driver.driver import SpiralDriver
from adapters.spiral.driver.listener import SpiralListener
from adapters.spiral.settings import Spiral, SpiralSettings, StationSettings
from adapters.spiral.tools import scan
from adapters.spiral.tools.trace_decoder import SpiralDecoder
from bridge.model import Decoder, Host, Metric, Problem, Source, Survey, Timing, UserError


class SpiralAdapter(SerialAdapter[SpiralSettings, StationSettings]):
    """Joins the protocol's settings, driver, simulator and tools."""

    bus_settings = SpiralSettings
    device_settings = StationSettings

    def source(self, bus: SpiralSettings, device: StationSettings, name: str) -> Source:
        return sources.describe(device, name)

    def review(self, bus: Spiral) -> Iterable[Problem]:
        return validation.problems(bus)

    def timing(self, bus: Spiral) -> Timing:
        return validation.timing(bus)

    def metrics(self, bus: Spiral) -> Sequence[Metric]:
        if bus.settings.mode == "master":
            return metrics.CHANNEL_BUSY, metrics.ABORTED, metrics.UNSOLICITED
        return (metrics.UNSOLICITED,) if bus.settings.dialect else ()

    def line_settings(self, settings: SpiralSettings) -> LineSettings:
        return settings.line()

    def driver(self, bus: Spiral, host: Host) -> Driver:
        if bus.settings.mode == "listen":
            return SpiralListener(bus, host)
        if bus.settings.dialect is None:
            raise UserError(validation.NO_DIALECT)
        return SpiralDriver(bus, bus.settings.dialect.language(), host)

    def simulator(self, bus: Spiral, wire: Wire) -> Simulator:
        from adapters.spiral.simulator import SpiralSimulator

        return SpiralSimulator(bus, wire)

    def on_simulator(self, settings: SpiralSettings, port: str) -> SpiralSettings:
        return msgspec.structs.replace(settings, port=port, channel_access="none")

    def decoder(self, bus: Spiral) -> Decoder:
        return SpiralDecoder(bus)

    async def hears_master(self, settings: SpiralSettings, line: Line) -> bool:
        return await scan.hears_central(settings, line)

    async def discover(
        self, settings: SpiralSettings, line: Line, progress: Callable[[float], None]
    ) -> Survey:
        return await scan.discover(settings, line, progress)
