"""PBUS+ behind the adapter contract."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import msgspec

from adapters.kit import Driver, Line, LineSettings, SerialAdapter, Simulator, Wire
from adapters.pbus import codec, review, sources, statistics
from adapters.pbus.decoder import PbusDecoder
from adapters.pbus.driver import PbusDriver
from adapters.pbus.master import Master
from adapters.pbus.settings import NodeSettings, Pbus, PbusSettings
from adapters.pbus.simulator import PbusSimulator
from bridge.model import Decoder, Host, Metric, Problem, Source, Survey, Timing, Workbench

if TYPE_CHECKING:
    import typer


class PbusAdapter(SerialAdapter[PbusSettings, NodeSettings]):
    bus_settings = PbusSettings
    device_settings = NodeSettings

    def source(self, bus: PbusSettings, device: NodeSettings, name: str) -> Source:
        return sources.describe(device, name)

    def review(self, bus: Pbus) -> Iterable[Problem]:
        return review.problems(bus)

    def timing(self, bus: Pbus) -> Timing:
        return review.timing(bus)

    def metrics(self, bus: Pbus) -> Sequence[Metric]:
        return statistics.METRICS

    def line_settings(self, settings: PbusSettings) -> LineSettings:
        return settings.line()

    def driver(self, bus: Pbus, host: Host) -> Driver:
        return PbusDriver(bus, host)

    def simulator(self, bus: Pbus, wire: Wire) -> Simulator:
        return PbusSimulator(bus, wire)

    def on_simulator(self, settings: PbusSettings, port: str) -> PbusSettings:
        return msgspec.structs.replace(settings, port=port, ninth_bit="none")

    def decoder(self, bus: Pbus) -> Decoder:
        return PbusDecoder(bus)

    async def discover(
        self, settings: PbusSettings, line: Line, progress: Callable[[float], None]
    ) -> Survey:
        master = Master(line, settings, lambda exchange: None)
        devices: dict[str, dict[str, Any]] = {}
        for address in range(1, 16):
            for _ in range(settings.retries + 1):
                if await master.ping(address):
                    points = await _points(master, address)
                    devices[f"node{address}"] = {"address": address, "points": points}
                    break
            progress(address / 15)
        return Survey(devices)

    def commands(self, workbench: Workbench) -> "typer.Typer":
        from adapters.pbus.cli import app

        return app


async def _points(master: Master, address: int) -> dict[str, dict[str, str]]:
    """GET is the paper's application, not the protocol: it may do anything on another type."""
    names: tuple[str, ...] = sources.IDENTITY
    asked = await master.ask(sources.Question(codec.Packet(address, codec.Command.CVER), 2))
    if asked and asked.reply and asked.reply.data == codec.REFERENCE_NODE:
        names = sources.ADC + names
    return {name.replace(".", "_"): {"source": name} for name in names}
