"""GETs a second from 15 nodes at 19,200 baud, beside the wire's limit and a bare loop.

Every value changes at every poll, and all three outputs are on.
"""

import os
import statistics
import time
from functools import partial
from typing import NamedTuple

from benchmarks.tools import measuring
from benchmarks.tools.line import GET_S, TimedLine
from tests.support.waiting import until

ROUNDS, SECONDS, NODES, DEAD = 3, 8, 15, 8


class _Round(NamedTuple):
    """The polls a second, and the median time from a reply to the next request."""

    rate: float
    pause: float


def _bare() -> _Round:
    """What this machine's pseudo-terminals and scheduler allow any program."""
    with TimedLine() as line:
        began = time.perf_counter()
        while time.perf_counter() < began + SECONDS:
            os.write(line.far, bytes.fromhex("50 10 A0"))
            os.read(line.far, 15)
        return _Round(line.gets.value / (time.perf_counter() - began), line.median_pause())


def _bridge(dead: bool) -> _Round:
    points = {f"p{n}": {"source": f"adc.{n}", "register": 2 * n} for n in range(8)}
    node = {"poll": "0s", "points": points}
    devices = {f"node{n}": node | {"address": n, "unit_id": n} for n in range(1, NODES + 1)}
    with TimedLine() as line:
        line.dead.value = DEAD if dead else 0
        bus = {"protocol": "pbus", "port": line.port, "devices": devices}
        with measuring.running({"furnace": bus}) as plant:
            until(lambda: line.gets.value > 10 * NODES)
            assert plant.metric("device_up") == NODES - dead
            began, before = time.perf_counter(), line.gets.value
            time.sleep(SECONDS)
            rate = (line.gets.value - before) / (time.perf_counter() - began)
            return _Round(rate, line.median_pause())


def main() -> None:
    runs = {"bare": _bare, "healthy": partial(_bridge, False), "dead": partial(_bridge, True)}
    rounds = measuring.interleaved(runs, ROUNDS)
    bare, healthy, dead = (statistics.median(r.rate for r in rounds[name]) for name in runs)
    print(f"the wire's limit: {1 / GET_S:.1f} polls/s")
    print(f"a bare loop:      {bare:.1f} polls/s, {bare * GET_S:.1%} of the limit")
    print(f"the bridge:       {healthy:.1f} polls/s, {healthy * GET_S:.1%} of the limit")
    print(f"                  {healthy / bare:.3f} of the bare loop")
    print(f"one node dead:    {dead:.1f} polls/s of the others, {dead / healthy:.1%} of healthy")
    for name in ("bare", "healthy"):
        pause = statistics.median(r.pause for r in rounds[name])
        print(f"from a reply to the next request, {name}: {pause * 1000:.3f} ms")


if __name__ == "__main__":
    main()
