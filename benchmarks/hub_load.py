"""A hub with 100 simulated edges of 1,000 points, at a rising rate of changes."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.tools import edges, measuring
from tests.support.bridge_fixture import Plant
from tests.support.mqtt import Mosquitto
from tests.support.processes import Process
from tests.support.waiting import until

EDGES, ROUNDS, SECONDS = 100, 5, 4
RATES = (20_000, 50_000, 100_000, 150_000, 300_000)


def _measure(hub: Plant, generator: Path, rate: int) -> None:
    pids = measuring.processes(hub)
    before = {name: measuring.scheduled(pid)[0] for name, pid in pids.items()}
    began = time.perf_counter()
    loads = [
        measuring.load(generator, hub.modbus_port, 1, SECONDS, period_us=10_000)
        for _ in range(ROUNDS)
    ]
    took = time.perf_counter() - began
    shares = ", ".join(
        f"{name} {(measuring.scheduled(pid)[0] - before[name]) / took:.0%}"
        for name, pid in pids.items()
    )
    p99s = sorted(load.p99_ms for load in loads)
    memory = sum(map(measuring.pss_mb, pids.values()))
    print(
        f"{rate:7,} changes a second: Modbus p99 {statistics.median(p99s):5.1f} ms "
        f"({p99s[0]:.1f} to {p99s[-1]:.1f}), {memory:.0f} MB PSS, CPU of {shares}; "
        f"{hub.metric('sparkplug_nodes_online'):.0f} edges online, "
        f"{hub.metric('sparkplug_delay_seconds', device='edge1') or float('inf'):.2f} s behind"
    )


def main() -> None:
    generator = measuring.compiled("load")
    points = {f"p{n}": {"source": f"p{n}", "register": 2 * n} for n in range(edges.POINTS)}
    devices = {
        f"edge{n}": {"node": f"edge{n}", "device": edges.DEVICE, "unit_id": n, "points": points}
        for n in range(1, EDGES + 1)
    }
    blocks = {"mqtt": None, "modbus": {"on_bad": "marker"}, "http": {"point_values": False}}
    with (
        tempfile.TemporaryDirectory() as directory,
        Mosquitto(Path(directory)) as broker,
        Process(sys.executable, "-m", edges.__name__, broker.port, EDGES) as plant,
    ):
        bus = {"protocol": "sparkplug", "port": f"mqtt://127.0.0.1:{broker.port}", "group": "plant"}
        with measuring.running({"hub": bus | {"devices": devices}}, **blocks) as hub:
            began = time.perf_counter()
            until(lambda: hub.metric("sparkplug_nodes_online") == EDGES)
            print(
                f"all edges are online {time.perf_counter() - began:.1f} s after the hub is ready"
            )
            for rate in RATES:
                plant.send(str(rate))
                time.sleep(2)
                _measure(hub, generator, rate)


if __name__ == "__main__":
    main()
