"""What the demo's five buses cost with all three outputs on, not counting simulators or broker.

Beside it stands an asyncio loop that does nothing but wake, about as often as one of its processes.
"""

import statistics
import sys
import threading
import time

from benchmarks.tools import measuring
from tests.support.processes import Process
from tests.support.waiting import until

ROUNDS, SECONDS = 5, 15
BARE = """
import asyncio
async def main():
    print("up", flush=True)
    while True:
        await asyncio.sleep(0.04)
asyncio.run(main())
"""


def _round(pids: dict[str, int]) -> dict[str, tuple[float, float]]:
    """The share of a core, and the wake-ups a second, of each process."""
    before = {name: measuring.scheduled(pid) for name, pid in pids.items()}
    time.sleep(SECONDS)
    after = {name: measuring.scheduled(pid) for name, pid in pids.items()}
    return {
        name: tuple((new - old) / SECONDS for old, new in zip(before[name], now, strict=True))
        for name, now in after.items()
    }


def main() -> None:
    buses = measuring.demo_buses()
    with measuring.running(buses) as plant:
        until(lambda: plant.metric("device_up") == sum(len(b["devices"]) for b in buses.values()))
        pids, rounds = measuring.processes(plant), []
        with Process(sys.executable, "-c", BARE) as bare:
            bare.wait_for("up")
            for _ in range(ROUNDS):
                threading.Timer(1, plant.get, ["/metrics"]).start()
                rounds.append(_round(pids | {"bare loop": bare.pid}))
            floor = measuring.pss_mb(bare.pid)
        # Other Pythons share the interpreter's pages, which would flatter the bridge's PSS.
        for simulator in plant.simulators.values():
            simulator.stop()
        memory = {name: measuring.pss_mb(pid) for name, pid in pids.items()}
    for each in rounds:
        each["in all"] = tuple(map(sum, zip(*map(each.get, pids), strict=True)))
    for name, megabytes in (memory | {"in all": sum(memory.values()), "bare loop": floor}).items():
        share, wakes = map(statistics.median, zip(*(each[name] for each in rounds), strict=True))
        print(
            f"{name:12} {share:6.2%} of a core, {wakes:5.1f} wake-ups/s "
            f"of {share / wakes * 1e6:3.0f} us, {megabytes:5.1f} MB PSS"
        )


if __name__ == "__main__":
    main()
