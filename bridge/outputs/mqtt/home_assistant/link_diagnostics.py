"""Each device's link health, for the diagnostics that need no point."""

import msgspec

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device
from bridge.model import LinkError
from bridge.outputs.common.broker.connection import BrokerConnection
from bridge.outputs.mqtt.home_assistant.device_topics import DeviceTopics
from bridge.outputs.mqtt.topics import Topics

PERIOD_S = 10.0
"""The age changes all the time, and Home Assistant writes each change to its database."""


class LinkDiagnostics(DeviceTopics):
    """Publishes the age and the error count of each link. A message holds for `expiry` seconds."""

    def __init__(self, host: OutputHost, topics: Topics, period: float, expiry: int | None) -> None:
        super().__init__(host, period)
        self._expiry = expiry
        self._topics = topics

    def publish(self, connection: BrokerConnection, device: Device) -> None:
        counts = device.bus.counters.link_errors
        age = None if device.answered is None else round(self._host.now() - device.answered)
        errors = sum(counts[device.plan.key, kind] for kind in LinkError)
        payload = msgspec.json.encode({"age": age, "errors": errors})
        connection.publish(self._topics.link(device.path), payload, True, self._expiry)
