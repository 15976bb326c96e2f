"""Changed points a second that reach a subscriber of Mosquitto, beside a bare paho loop."""

import itertools
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from benchmarks.tools import measuring
from benchmarks.tools.node import CountingNode
from tests.support.bridge_fixture import BASE
from tests.support.peers import need
from tests.support.processes import Process

POINTS, ROUNDS, SECONDS = 1000, 3, 10
POLL = "25ms"  # every point changes at every poll: 40,000 a second are on offer
BARE = f"""
import sys, paho.mqtt.client as paho
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[1]))
payload = b'{{"value":21.6,"quality":"good","time":"2026-01-31T12:00:00.123Z","unit":"V"}}'
while True:
    for n in range({POINTS}):
        client.publish(f"{BASE}/furnace/node1/p{{n}}", payload, retain=True)
    while client.want_write():
        client.loop()
"""


def _each_second(port: int) -> list[int]:
    """mosquitto_sub prints one byte for each message."""
    topic = f"{BASE}/furnace/node1/+"
    command = [need("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(port), "-t", topic, "-R"]
    with tempfile.NamedTemporaryFile() as tally:
        subscriber = subprocess.Popen([*command, "-N", "-F", "x"], stdout=tally)
        sizes, began = [], time.perf_counter()
        for second in range(2, SECONDS + 3):
            time.sleep(began + second - time.perf_counter())
            sizes.append(Path(tally.name).stat().st_size)
        subscriber.terminate()
        subscriber.wait()
    return [after - before for before, after in itertools.pairwise(sizes)]


def main() -> None:
    node = CountingNode()
    threading.Thread(target=lambda: all(iter(node.answer_get, None)), daemon=True).start()
    devices = measuring.many_points(POINTS, poll=POLL)
    devices["node1"]["stats_poll"] = "1d"
    bus = {"protocol": "pbus", "port": node.port, "timeout": "1s", "devices": devices}
    with measuring.running({"furnace": bus}, mqtt={"keepalive": "10m"}) as plant:
        port = plant.broker.port

        def bare() -> list[int]:
            plant.bridge.send_signal(signal.SIGSTOP)
            try:
                with Process(sys.executable, "-c", BARE, port):
                    return _each_second(port)
            finally:
                plant.bridge.send_signal(signal.SIGCONT)

        runs = {"Fieldbridge": lambda: _each_second(port), "bare paho": bare}
        results = measuring.interleaved(runs, ROUNDS)
    medians = {}
    for name, rounds in results.items():
        seconds = [count for each in rounds for count in each]
        medians[name] = statistics.median(seconds)
        print(f"{name:12} {medians[name]:7,.0f} a second; in the worst second {min(seconds):,}")
    print(f"the bridge is {medians['Fieldbridge'] / medians['bare paho']:.2f}x")


if __name__ == "__main__":
    main()
