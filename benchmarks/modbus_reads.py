"""16 clients reading 100 registers: the bridge beside libmodbus, pymodbus and pyModbusTCP.

The bridge polls five simulated buses throughout, also while the others are measured.
"""

import statistics
import sys
from contextlib import ExitStack
from functools import partial

from benchmarks.tools import measuring, plot, servers
from tests.support.modbus import code_of
from tests.support.processes import Process
from tests.support.waiting import accepts, free_port, until

ROUNDS, SECONDS, UNIT = 25, 2, 2
OURS = "Fieldbridge"


def main() -> None:
    generator = measuring.compiled("load")
    commands = {
        "libmodbus (C)": [measuring.compiled("server", "-lmodbus")],
        "pymodbus": [sys.executable, servers.__file__, "pymodbus"],
        "pyModbusTCP": [sys.executable, servers.__file__, "pyModbusTCP"],
    }
    buses = measuring.demo_buses()
    block = measuring.many_points(50)["node1"] | {"unit_id": UNIT}
    buses["furnace"] |= {"simulate": {}, "timeout": "500ms"}
    buses["furnace"]["devices"]["block"] = block
    with ExitStack() as stack:
        plant = stack.enter_context(measuring.running(buses))
        ports = {OURS: plant.modbus_port}
        for name, command in commands.items():
            ports[name] = free_port()
            stack.enter_context(Process(*command, ports[name]))
            until(partial(accepts, ports[name]))
        until(lambda: code_of(plant.modbus.read, UNIT, 0, "100H") is None)
        runs = {n: partial(measuring.load, generator, p, UNIT, SECONDS) for n, p in ports.items()}
        results = measuring.interleaved(runs, ROUNDS)
    rates = {name: statistics.median(r.rate for r in loads) for name, loads in results.items()}
    for name, loads in results.items():
        ratios = [ours.rate / it.rate for ours, it in zip(results[OURS], loads, strict=True)]
        print(
            f"{name:14} {rates[name]:9,.0f} reads/s, "
            f"p99 {statistics.median(each.p99_ms for each in loads):6.2f} ms; the bridge is "
            f"{statistics.median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"
        )
    chart = plot.bars("Reads of 100 registers a second, 16 clients", rates, OURS)
    (measuring.BUILD / "modbus-reads.svg").write_text(chart)


if __name__ == "__main__":
    main()
