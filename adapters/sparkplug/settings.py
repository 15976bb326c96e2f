"""The site-file keys of a hub's bus and its devices."""

from typing import Annotated

from msgspec import Meta

from adapters.kit.broker import BrokerBusSettings
from bridge.model import Bus, DeviceSettings, Duration
from bridge.sparkplug.topics import NodeId, SparkplugId

WRITE_TIMEOUT_S = 5.0
RESULT_TIMEOUT_S = 5.0


class HubSettings(BrokerBusSettings, frozen=True, kw_only=True):
    """The keys of a bus with the protocol `sparkplug`."""

    group: Annotated[SparkplugId | None, Meta(description="For devices that name none.")] = None
    host_id: Annotated[
        SparkplugId | None,
        Meta(description="Publish STATE under this id, as the edge nodes' primary host."),
    ] = None
    max_silence: Annotated[
        Duration,
        Meta(description="Another maker's node that is silent for so long must give a rebirth."),
    ] = Duration(30)
    listen_for: Annotated[Duration, Meta(description="How long scan listens.")] = Duration(5)

    @property
    def result_timeout(self) -> float:
        """How long after a write's deadline its outcome may come."""
        return self.timeout or RESULT_TIMEOUT_S


class RemoteDeviceSettings(DeviceSettings, frozen=True, kw_only=True):
    """Which device of which edge node this is."""

    node: SparkplugId
    device: Annotated[
        SparkplugId | None, Meta(description="Without it, the node's own metrics are read.")
    ] = None
    group: Annotated[SparkplugId | None, Meta(description="By default, that of the bus.")] = None
    pulses: Annotated[
        tuple[str, ...], Meta(description="Metrics for which each write has an effect of its own.")
    ] = ()
    events: Annotated[
        tuple[str, ...], Meta(description="The types of its events, for Home Assistant.")
    ] = ()

    @property
    def address(self) -> str:
        """The core lets stored commands lapse when this changes."""
        return f"{self.group or ''}/{self.node}/{self.device or ''}"

    def node_id(self, bus: HubSettings) -> NodeId:
        return NodeId(self.group or bus.group or "", self.node)


Hub = Bus[HubSettings, RemoteDeviceSettings]
