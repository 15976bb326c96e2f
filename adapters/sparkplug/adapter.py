"""The hub behind the adapter contract. Protobuf is loaded only when it is about to be used."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import anyio

from adapters.kit.broker import BrokerAdapter, BrokerDriver
from adapters.sparkplug import metrics, sources, validation
from adapters.sparkplug.protocol import traffic
from adapters.sparkplug.settings import Hub, HubSettings, RemoteDeviceSettings
from bridge import sparkplug
from bridge.model import Console, Decoder, Host, Metric, Problem, Source, Survey, Timing, UserError


class SparkplugAdapter(BrokerAdapter[HubSettings, RemoteDeviceSettings]):
    """The protocol `sparkplug`."""

    bus_settings = HubSettings
    device_settings = RemoteDeviceSettings

    def source(self, bus: HubSettings, device: RemoteDeviceSettings, name: str) -> Source:
        return sources.describe(device, name)

    def review(self, bus: Hub) -> Iterable[Problem]:
        return [*super().review(bus), *validation.problems(bus)]

    def timing(self, bus: Hub) -> Timing:
        return validation.bus_timing(bus)

    def metrics(self, bus: Hub) -> Sequence[Metric]:
        return metrics.ALL

    def event_types(self, bus: HubSettings, device: RemoteDeviceSettings) -> Sequence[str]:
        return device.events

    def driver(self, bus: Hub, host: Host) -> BrokerDriver:
        from adapters.sparkplug.driver.driver import HubDriver

        return HubDriver(bus, host)

    async def simulate(self, bus: Hub, console: Console, link: Path | None) -> None:
        from adapters.sparkplug.simulator.network import simulate

        await simulate(bus, console, link)

    def decoder(self, bus: Hub) -> Decoder:
        from adapters.sparkplug.tools.trace_decoder import SparkplugDecoder

        return SparkplugDecoder(bus)

    async def watch(self, bus: Hub, heard: Callable[[float, bytes], None]) -> None:
        nodes = {device.settings.node_id(bus.settings) for device in bus.devices}
        async with self.open(bus.settings) as link:
            link.on_message = lambda topic, payload, retained: heard(
                anyio.current_time(), traffic.pack(topic, payload)
            )
            await link.subscribe(node.everything() for node in nodes)
            await anyio.sleep_forever()

    async def scan(self, settings: HubSettings, progress: Callable[[float], None]) -> Survey:
        if not sparkplug.is_installed():
            raise UserError(sparkplug.NEEDS_EXTRA)
        from adapters.sparkplug.tools.scan import discover

        async with self.open(settings) as link:
            return await discover(settings, link, progress)
