"""The `status/live` topics, by which Home Assistant tells a running bridge from a retained one.

What is retained there is always `offline`. `online` is sent without the retain flag, so only a
bridge that runs now can make an entity available, whatever the broker or the clocks do.
"""

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Device
from bridge.core.points.replanning import Replanning
from bridge.outputs.common.broker.connection import BrokerConnection
from bridge.outputs.mqtt.home_assistant.device_topics import DeviceTopics
from bridge.outputs.mqtt.topics import OFFLINE, ONLINE, Topics


class Liveness(DeviceTopics):
    """Publishes the topic of each device, and after a full round that of the bridge."""

    def __init__(self, host: OutputHost, topics: Topics, period: float) -> None:
        super().__init__(host, period)
        self._topics = topics
        self._bridge_is_due = False
        self._connection: BrokerConnection | None = None
        self._retained: set[str] = set()
        """The topics on which this connection has retained `offline`."""

    def replanned(self, change: Replanning) -> None:
        paths = [None, *(device.path for device in self._host.snapshot().devices())]
        self._retained &= {self._topics.live(path) for path in paths}
        super().replanned(change)

    def send_all_again(self) -> None:
        self._bridge_is_due = True
        super().send_all_again()

    async def catch_up(self, connection: BrokerConnection) -> None:
        if connection is not self._connection:
            self._connection = connection
            self._retained = set()
        while self._due or self._bridge_is_due:
            await super().catch_up(connection)
            if self._bridge_is_due:
                self._bridge_is_due = False
                self._send(connection, self._topics.live(None), ONLINE)
                await connection.drain()

    def publish(self, connection: BrokerConnection, device: Device) -> None:
        self._send(connection, self._topics.live(device.path), ONLINE if device.online else OFFLINE)

    def _send(self, connection: BrokerConnection, topic: str, payload: bytes) -> None:
        if connection.terms.retain and topic not in self._retained:
            self._retained.add(topic)
            connection.publish(topic, OFFLINE, retain=True)
        connection.publish(topic, payload)
