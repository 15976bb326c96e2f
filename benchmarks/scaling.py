"""How `check`, start-up and memory grow from 10,000 points to 100,000."""

import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

from ruamel.yaml import YAML

from benchmarks.tools import measuring
from bridge.service import plan_cache
from tests.support.bridge_fixture import http_get
from tests.support.mqtt import Mosquitto
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge
from tests.support.waiting import free_port, until

ROUNDS = 3
SIZES = (10_000, 100_000)


def _write_site(path: Path, points: int, http: int, broker: int) -> None:
    site = {
        "version": 1,
        "modbus": {"listen": f"127.0.0.1:{free_port()}"},
        "mqtt": {"url": f"mqtt://127.0.0.1:{broker}"},
        "http": {"listen": f"127.0.0.1:{http}"},
        "buses": {
            "furnace": {
                "protocol": "pbus",
                "port": "absent",
                "devices": measuring.many_points(points, nodes=15),
            }
        },
    }
    YAML(typ="safe").dump(site, path)


def _measure(site: Path, http: int) -> tuple[float, float, float, float]:
    began = time.perf_counter()
    fieldbridge("check", site).check_returncode()
    check = time.perf_counter() - began
    (site.parent / "state" / plan_cache.FILE_NAME).unlink(missing_ok=True)
    first, memory = _start(site, http)
    again, _ = _start(site, http)
    return check, first, again, memory


def _start(site: Path, http: int) -> tuple[float, float]:
    began = time.perf_counter()
    with Process(*FIELDBRIDGE, "run", site) as bridge:
        until(lambda: http_get(http, "/readyz"), patience=300)
        ready = time.perf_counter()
        used = -1.0
        while used < (used := measuring.scheduled(bridge.pid)[0]) - 0.02:
            time.sleep(0.5)  # until every point has been published
        memory = sum(map(measuring.pss_mb, (bridge.pid, *bridge.children().values())))
    return ready - began, memory


def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        broker, http, runs = Mosquitto(Path(directory)), free_port(), {}
        try:
            for points in SIZES:
                site = Path(directory, f"{points}.yaml")
                _write_site(site, points, http, broker.port)
                runs[f"{points:,} points"] = partial(_measure, site, http)
            results = measuring.interleaved(runs, ROUNDS)
        finally:
            broker.stop()
    rows = {
        name: [*map(statistics.median, zip(*each, strict=True))] for name, each in results.items()
    }
    for name, (check, first, again, memory) in rows.items():
        print(
            f"{name:15} check {check:5.2f} s, ready after {first:5.2f} s, "
            f"unchanged after {again:5.2f} s, {memory:4.0f} MB PSS"
        )


if __name__ == "__main__":
    main()
