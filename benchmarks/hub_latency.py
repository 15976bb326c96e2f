"""From the last byte of a reply on an edge's serial line to the value in a Modbus read of the hub.

Beside it stands the same read of the edge itself.
"""

import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.tools import measuring
from benchmarks.tools.node import CountingNode
from tests.support.bridge_fixture import Plant
from tests.support.mqtt import Mosquitto

SAMPLES = 500


def main() -> None:
    node = CountingNode()
    places = {f"p{n}": {"register": n, "type": "uint16"} for n in range(8)}
    near = {key: {"source": f"adc.{key[1:]}", **place} for key, place in places.items()}
    far = {key: {"source": key, **place} for key, place in places.items()}
    das = {"address": 5, "unit_id": 1, "poll": "20ms", "stats_poll": "1d", "points": near}
    line = {"protocol": "pbus", "port": node.port, "timeout": "30s", "devices": {"das": das}}
    remote = {"node": "test", "device": "furnace.das", "unit_id": 1, "points": far}
    blocks = {"mqtt": None, "modbus": {"on_bad": "marker"}}

    def until_read(plant: Plant) -> float:
        sent = node.answer_get()
        while plant.modbus.read(1, 0) != node.count % 4096:
            continue
        return time.perf_counter() - sent

    with tempfile.TemporaryDirectory() as directory, Mosquitto(Path(directory)) as broker:
        url = f"mqtt://127.0.0.1:{broker.port}"
        top = {"sparkplug": {"url": url, "group": "plant"}}
        halls = {"protocol": "sparkplug", "port": url, "group": "plant", "devices": {"das": remote}}
        with (
            measuring.running({"furnace": line}, top=top, **blocks) as edge,
            measuring.running({"halls": halls}, **blocks) as hub,
        ):
            runs = {
                "at the hub": partial(until_read, hub),
                "at the edge": partial(until_read, edge),
            }
            measuring.interleaved(runs, 10)
            results = measuring.interleaved(runs, SAMPLES)
    for name, times in results.items():
        median, p99 = statistics.median(times) * 1000, measuring.p99(times) * 1000
        print(f"{name:12} median {median:.2f} ms, p99 {p99:.2f} ms")


if __name__ == "__main__":
    main()
