"""Plays many bridges as edge nodes, with heartbeats and pings, over one connection.

Arguments: the broker's port, and how many edges. Each line of input gives the changes a second.
"""

import itertools
import select
import sys
import time
from collections.abc import Sequence

import paho.mqtt.client as paho

from bridge.outputs.sparkplug.catalog import NodeMetric, node_birth
from bridge.sparkplug import extensions, qualities
from bridge.sparkplug.datatypes import DataType
from bridge.sparkplug.metric import REBIRTH, Metric, Payload, milliseconds
from bridge.sparkplug.payload import decode, encode

POINTS, POINTS_A_MESSAGE, DEVICE = 1000, 100, "bus.device"
_FIRST_ALIAS = 100_000_000


def _values(first: int, count: int, value: float) -> list[Metric]:
    stamp = milliseconds(time.time() + 86_400)  # A time ahead of its message's has no age.
    return [
        Metric(None, _FIRST_ALIAS + number, stamp, DataType.DOUBLE, value + number / 10)
        for number in range(first, first + count)
    ]


def _birth() -> bytes:
    metrics = _values(0, POINTS, 0.0)
    for number, metric in enumerate(metrics):
        metric.name = f"p{number}"
        metric.properties = {**qualities.PROPERTIES[qualities.Quality.GOOD], "engUnit": "V"}
    return encode(Payload(metrics))


class _Edge:
    """Two protobuf messages in a row are read as one, so the bodies are made only once."""

    BIRTH = _birth()
    CHANGES = tuple(
        encode(Payload(_values(first, POINTS_A_MESSAGE, value)))
        for value in (1.0, 2.0)
        for first in range(0, POINTS, POINTS_A_MESSAGE)
    )

    def __init__(self, client: paho.Client, name: str) -> None:
        self._client, self._name = client, name
        self._count: int | None = None
        self._changes = itertools.cycle(self.CHANGES)

    def command(self, data: bytes) -> None:
        for metric in decode(data).metrics:
            if metric.name == REBIRTH:
                self._count = 0
                values = {NodeMetric.PROTOCOL: extensions.VERSION, NodeMetric.RUN: "run"}
                self._send("NBIRTH", node_birth(values))
                self._send("DBIRTH", body=self.BIRTH)
            else:
                self.beat(NodeMetric.PING.data(metric.raw))

    def beat(self, *pings: Metric) -> None:
        own = NodeMetric.MESSAGES.data(self._count), NodeMetric.CLOCK.data(time.monotonic())
        self._send("NDATA", [*pings, *own])

    def change(self) -> None:
        self._send("DDATA", body=next(self._changes))

    def _send(self, verb: str, metrics: Sequence[Metric] = (), body: bytes = b"") -> None:
        if self._count is not None:
            head = encode(Payload(metrics, milliseconds(time.time()), self._count % 256))
            topic = f"spBv1.0/plant/{verb}/{self._name}" + (f"/{DEVICE}" if body else "")
            self._client.publish(topic, head + body)
            self._count += 1


def main(port: int, count: int) -> None:
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    edges = {f"edge{number}": _Edge(client, f"edge{number}") for number in range(1, count + 1)}
    client.on_message = lambda _, __, m: edges[m.topic.rpartition("/")[2]].command(m.payload)
    client.connect("127.0.0.1", port)
    client.subscribe("spBv1.0/plant/NCMD/+")
    beating, changing = itertools.cycle(edges.values()), itertools.cycle(edges.values())
    next_beat, next_change, rate = time.monotonic(), float("inf"), 0.0
    while True:
        client.loop(max(0.0, min(next_beat, next_change) - time.monotonic()))
        if select.select([sys.stdin], [], [], 0)[0]:
            rate, next_change = float(sys.stdin.readline()), time.monotonic()
        while next_beat <= time.monotonic():
            next_beat += extensions.HEARTBEAT_S / count
            next(beating).beat()
        while next_change <= time.monotonic():
            next_change += POINTS_A_MESSAGE / rate
            next(changing).change()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
