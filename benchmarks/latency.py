"""From the last byte of a reply on the serial line to the value at a client.

Beside each stands its floor: one Modbus read, and one message straight through Mosquitto.
"""

import socket
import statistics
import time

import paho.mqtt.client as paho

from benchmarks.tools import measuring
from benchmarks.tools.node import CountingNode
from tests.support.bridge_fixture import BASE

SAMPLES = 500
TOPIC = f"{BASE}/furnace/das/p0"


class _Listener:
    """paho without its thread, so that the time is taken where the message arrives."""

    def __init__(self, port: int) -> None:
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda client, data, message: self._heard.append(message.payload)
        self._heard: list[bytes] = []
        self.client.connect("127.0.0.1", port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe([(TOPIC, 0), ("floor", 0)])

    def wait_for(self, start: bytes) -> None:
        while not any(payload.startswith(start) for payload in self._heard):
            self.client.loop()
        self._heard.clear()


def main() -> None:
    node = CountingNode()
    points = {f"p{n}": {"source": f"adc.{n}", "register": n, "type": "uint16"} for n in range(8)}
    das = {"address": 5, "unit_id": 1, "poll": "20ms", "stats_poll": "1d", "points": points}
    bus = {"protocol": "pbus", "port": node.port, "timeout": "30s", "devices": {"das": das}}
    with measuring.running({"furnace": bus}, modbus={"on_bad": "marker"}) as plant:
        listener = _Listener(plant.broker.port)

        def over_modbus() -> float:
            sent = node.answer_get()
            while plant.modbus.read(1, 0) != node.count % 4096:
                continue
            took = time.perf_counter() - sent
            listener.wait_for(b'{"value":%d,' % (node.count % 4096))
            return took

        def over_mqtt() -> float:
            sent = node.answer_get()
            listener.wait_for(b'{"value":%d,' % (node.count % 4096))
            return time.perf_counter() - sent

        def one_read() -> float:
            began = time.perf_counter()
            plant.modbus.read(1, 0)
            return time.perf_counter() - began

        def one_message() -> float:
            began = time.perf_counter()
            listener.client.publish("floor", b"floor")
            listener.wait_for(b"floor")
            return time.perf_counter() - began

        runs = {
            "to Modbus": over_modbus,
            "one Modbus read": one_read,
            "to MQTT": over_mqtt,
            "one MQTT message": one_message,
        }
        measuring.interleaved(runs, 10)
        results = measuring.interleaved(runs, SAMPLES)
    for name, times in results.items():
        median, p99 = statistics.median(times) * 1000, measuring.p99(times) * 1000
        print(f"{name:17} median {median:.2f} ms, p99 {p99:.2f} ms")


if __name__ == "__main__":
    main()
