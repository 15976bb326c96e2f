"""What the demo's five buses cost with all three outputs on, not counting simulators or broker."""

import sys
import time

from benchmarks.tools import measuring
from tests.support.processes import Process
from tests.support.waiting import until

SECONDS, SCRAPE_EVERY_S = 60, 15


def main() -> None:
    buses = measuring.demo_buses()
    with measuring.running(buses) as plant:
        until(lambda: plant.metric("device_up") == sum(len(b["devices"]) for b in buses.values()))
        pids = measuring.processes(plant)
        before = {name: measuring.cpu_seconds(pid) for name, pid in pids.items()}
        for _ in range(SECONDS // SCRAPE_EVERY_S):
            plant.get("/metrics")
            time.sleep(SCRAPE_EVERY_S)
        cpu = {name: (measuring.cpu_seconds(pids[name]) - before[name]) / SECONDS for name in pids}
        # The simulators share the interpreter's pages, which would flatter the bridge's PSS.
        for simulator in plant.simulators.values():
            simulator.stop()
        memory = {name: measuring.pss_mb(pid) for name, pid in pids.items()}
        with Process(sys.executable, "-uc", "import asyncio; print('up'); input()") as bare:
            bare.wait_for("up")
            floor = measuring.pss_mb(bare.pid)
    for name in pids:
        print(f"{name:12} {cpu[name]:6.2%} of a core {memory[name]:6.1f} MB PSS")
    print(f"{'in all':12} {sum(cpu.values()):6.2%} of a core {sum(memory.values()):6.1f} MB PSS")
    print(f"a Python that has only imported asyncio: {floor:.1f} MB PSS")


if __name__ == "__main__":
    main()
