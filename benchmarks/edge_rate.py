"""Changed points a second that an edge node delivers through Mosquitto, beside a bare loop.

The bare loop only fills protobuf messages and hands them to paho.
"""

import signal
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

import paho.mqtt.client as paho

from benchmarks.tools import measuring
from benchmarks.tools.node import CountingNode
from bridge.sparkplug.schema import Outline
from tests.support.mqtt import Mosquitto
from tests.support.processes import Process

POINTS, ROUNDS, SECONDS = 2000, 3, 5
POLL = "10ms"  # Every point changes at every poll, so 200,000 a second are on offer.
BARE = f"""
import sys, time, paho.mqtt.client as paho
from bridge.sparkplug.schema import Payload
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[1]))
while True:
    payload, now = Payload(), round(time.time() * 1000)
    for n in range({POINTS}):
        payload.metrics.add(alias=10**8 + n, timestamp=now, datatype=10, double_value=n / 10)
    client.publish("spBv1.0/plant/DDATA/bare/device", payload.SerializeToString())
    while client.want_write():
        client.loop()
"""


def _each_second(port: int) -> list[int]:
    counts, began = [0] * (SECONDS + 3), time.perf_counter()

    def count(client: object, data: object, message: paho.MQTTMessage) -> None:
        counts[int(time.perf_counter() - began)] += len(Outline.FromString(message.payload).metrics)

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = count
    client.connect("127.0.0.1", port)
    client.subscribe("spBv1.0/plant/DDATA/#")
    while time.perf_counter() < began + SECONDS + 2:
        client.loop(0.1)
    client.disconnect()
    return counts[2 : SECONDS + 2]


def main() -> None:
    node = CountingNode()
    threading.Thread(target=lambda: all(iter(node.answer_get, None)), daemon=True).start()
    devices = measuring.many_points(POINTS, poll=POLL)
    devices["node1"]["stats_poll"] = "1d"
    bus = {"protocol": "pbus", "port": node.port, "baud": 115_200, "timeout": "1s"}
    with tempfile.TemporaryDirectory() as directory, Mosquitto(Path(directory)) as broker:
        block = {"url": f"mqtt://127.0.0.1:{broker.port}", "group": "plant", "keepalive": "10m"}
        buses = {"furnace": bus | {"devices": devices}}
        with measuring.running(buses, mqtt=None, top={"sparkplug": block}) as plant:
            plant.bridge.wait_for("is born")

            def bare() -> list[int]:
                plant.bridge.send_signal(signal.SIGSTOP)
                try:
                    with Process(sys.executable, "-c", BARE, broker.port):
                        return _each_second(broker.port)
                finally:
                    plant.bridge.send_signal(signal.SIGCONT)

            runs = {"Fieldbridge": lambda: _each_second(broker.port), "bare loop": bare}
            results = measuring.interleaved(runs, ROUNDS)
    for name, rounds in results.items():
        seconds = [count for each in rounds for count in each]
        median = statistics.median(seconds)
        print(f"{name:12} {median:7,.0f} a second; in the worst second {min(seconds):,}")


if __name__ == "__main__":
    main()
