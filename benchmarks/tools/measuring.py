"""Rounds, medians, the load generator, and what a process costs."""

import io
import json
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ruamel.yaml import YAML

from bridge.config.planning.profiles import SHIPPED
from tests.support.bridge_fixture import Plant

T = TypeVar("T")

_SOURCES = Path(__file__).parents[1] / "c"
BUILD = Path(__file__).parents[2] / "build"


class Load(NamedTuple):
    rate: float
    median_ms: float
    p99_ms: float
    longest_ms: float


def interleaved(runs: Mapping[str, Callable[[], T]], rounds: int) -> dict[str, list[T]]:
    """Each round runs each once, so that a drift of the machine touches all alike."""
    results: dict[str, list[T]] = {name: [] for name in runs}
    for _ in range(rounds):
        for name, run in runs.items():
            results[name].append(run())
    return results


def p99(values: Sequence[float]) -> float:
    return statistics.quantiles(values, n=100)[-1]


def compiled(name: str, *libraries: str) -> Path:
    BUILD.mkdir(exist_ok=True)
    source = _SOURCES / f"{name}.c"
    subprocess.run(["cc", "-O2", "-Wall", "-o", BUILD / name, source, *libraries], check=True)
    return BUILD / name


def load(program: Path, port: int, unit: int, seconds: float, period_us: int = 0) -> Load:
    """16 clients, each reading 100 registers."""
    arguments = map(str, (program, port, unit, 16, seconds, period_us))
    return Load(*map(float, subprocess.check_output(list(arguments)).split()))


def demo_buses() -> dict[str, Any]:
    """The demo's five buses, for `running` to give simulators."""
    buses = YAML(typ="safe", pure=True).load(SHIPPED / "sites" / "demo.yaml")["buses"]
    for bus in buses.values():
        del bus["port"]
    buses["water"]["channel_access"] = "none"  # a pseudo-terminal has no modem lines
    return buses


def many_points(count: int, nodes: int = 1, poll: str = "1s") -> dict[str, Any]:
    """The devices of a PBUS+ bus, with `count` float32 points in all."""
    return {
        f"node{address}": {
            "address": address,
            "unit_id": address,
            "poll": poll,
            "points": {
                f"p{n}": {"source": f"adc.{n % 8}", "scale": 0.1, "unit": "V", "register": 2 * n}
                for n in range((count + address - 1) // nodes)
            },
        }
        for address in range(1, nodes + 1)
    }


@contextmanager
def running(buses: Mapping[str, Any], **blocks: Any) -> Iterator[Plant]:
    """A plant with no subscriber of its own, that keeps its log to itself."""
    with tempfile.TemporaryDirectory() as directory:
        plant = Plant(Path(directory), json.dumps(buses), **blocks).__enter__()
        try:
            if plant.broker:
                plant.mqtt.close()
            yield plant
        finally:
            with redirect_stdout(io.StringIO()):
                plant.__exit__(None)


def processes(plant: Plant) -> dict[str, int]:
    return {"core": plant.bridge.pid, **plant.bridge.children()}


def pss_mb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("Pss:")) * 1024 / 1e6


def scheduled(pid: int) -> tuple[float, int]:
    """For how many seconds the threads of a process have run, and how often they were woken."""
    rows = [path.read_text().split() for path in Path(f"/proc/{pid}/task").glob("*/schedstat")]
    return sum(int(row[0]) for row in rows) / 1e9, sum(int(row[2]) for row in rows)
