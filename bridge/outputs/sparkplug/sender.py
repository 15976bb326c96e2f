"""Numbers and publishes the messages of one connection."""

import time
from collections.abc import Sequence

from bridge.outputs.common.broker.connection import BrokerConnection
from bridge.outputs.common.broker.will import Will
from bridge.sparkplug.datatypes import DataType
from bridge.sparkplug.metric import BD_SEQ, SEQ_MODULUS, Metric, Payload, milliseconds
from bridge.sparkplug.payload import MAX_BYTES, encode
from bridge.sparkplug.topics import MessageType, NodeId


class DeathCertificate(Will):
    """NDEATH. Its `bdSeq` begins at 0, and rises with each CONNECT packet."""

    def __init__(self, node: NodeId) -> None:
        super().__init__(node.topic(MessageType.NDEATH), death_payload(0))
        self.node = node
        self.bd_seq = SEQ_MODULUS - 1
        """That of the last CONNECT packet."""

    def sent(self) -> None:
        self.bd_seq = (self.bd_seq + 1) % SEQ_MODULUS
        self.payload = death_payload((self.bd_seq + 1) % SEQ_MODULUS)


def death_payload(bd_seq: int) -> bytes:
    now = milliseconds(time.time())
    return encode(Payload([Metric(BD_SEQ, None, now, DataType.INT64, bd_seq)], now))


class Sender:
    """One `seq` counts the messages of the node and of all its devices."""

    def __init__(self, connection: BrokerConnection, node: NodeId) -> None:
        self.count = 0
        """The number of the next message, counted from the last NBIRTH and without a wrap."""
        self.drain = connection.drain
        self._connection = connection
        self._node = node

    def send(
        self, message_type: MessageType, device: str | None, metrics: Sequence[Metric] = ()
    ) -> bool:
        """Publish a message, and give the present time to each metric that has none.

        Returns False if it is too large for the broker or for a hub. It then takes no number.
        """
        if message_type is MessageType.NBIRTH:
            self.count = 0
        now = milliseconds(time.time())
        for metric in metrics:
            if metric.timestamp is None:
                metric.timestamp = now
        data = encode(Payload(metrics, now, self.count % SEQ_MODULUS))
        topic = self._node.topic(message_type, device)
        if len(data) > MAX_BYTES or not self._connection.publish(topic, data):
            return False
        self.count += 1
        return True
