"""How long a Modbus master waits while a reload changes one point of 100,000.

Every point changes every 10 s throughout. The same without a reload stands beside it.
"""

import itertools
import math
import signal
import statistics
import time
from collections.abc import Callable
from functools import partial

from benchmarks.tools import measuring
from tests.support.bridge_fixture import Plant
from tests.support.modbus import code_of
from tests.support.waiting import until

POINTS, ROUNDS, SECONDS, PERIOD_S = 100_000, 3, 10, 0.005
AFTERMATH_S = 4
"""The outputs publish what a reload has changed within this time."""


def _longest_wait(plant: Plant, end: Callable[[], float]) -> float:
    longest = 0.0
    while (asked := time.perf_counter()) < end():
        plant.modbus.read(1, 100, "100H")
        longest = max(longest, time.perf_counter() - asked)
        time.sleep(PERIOD_S)
    return longest


def _undisturbed(plant: Plant) -> float:
    end = time.perf_counter() + SECONDS
    return _longest_wait(plant, lambda: end)


def _reloading(plant: Plant, scale: Callable[[], int], took: list[float]) -> float:
    plant.buses["furnace"]["devices"]["node1"]["points"]["p0"]["scale"] = scale()
    plant.write_site()
    start, began, ended = len(plant.bridge.lines), time.perf_counter(), math.inf

    def end() -> float:
        nonlocal ended
        if ended == math.inf and any("reloaded" in line for line in plant.bridge.lines[start:]):
            ended = time.perf_counter()
        return ended + AFTERMATH_S

    plant.bridge.send_signal(signal.SIGHUP)
    longest = _longest_wait(plant, end)
    assert plant.bridge.wait_for("reloaded", start).endswith("buses that changed: furnace")
    took.append(ended - began)
    return longest


def _measure(all_outputs: bool) -> None:
    devices = measuring.many_points(POINTS, nodes=15, poll="10s")
    bus = {"protocol": "pbus", "timeout": "500ms", "devices": devices}
    blocks = {"top": {"history": {}}, "mqtt": {"home_assistant": True}} if all_outputs else {}
    took: list[float] = []
    with measuring.running({"furnace": bus}, **blocks) as plant:
        if all_outputs:
            plant.blocks["sparkplug"] = {"url": plant.blocks["mqtt"]["url"], "group": "plant"}
            plant.reload()
        until(lambda: code_of(plant.modbus.read, 15, 0) is None)
        adapter = plant.adapter_pid("furnace")
        _undisturbed(plant)  # The outputs publish everything meanwhile.
        runs = {
            "no reload": partial(_undisturbed, plant),
            "reload": partial(_reloading, plant, itertools.count(1).__next__, took),
        }
        results = measuring.interleaved(runs, ROUNDS)
        restarted = plant.adapter_pid("furnace") != adapter
    for name, waits in results.items():
        longest = ", ".join(f"{wait * 1000:.0f}" for wait in waits)
        print(f"{name:10} longest wait in each round: {longest} ms")
    print(f"a reload takes {statistics.median(took):.1f} s; the bus was restarted: {restarted}")


def main() -> None:
    print("Modbus, MQTT and HTTP:")
    _measure(all_outputs=False)
    print("the same with history, Home Assistant and Sparkplug:")
    _measure(all_outputs=True)


if __name__ == "__main__":
    main()
