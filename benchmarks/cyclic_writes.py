"""What a master costs that rewrites its outputs every 100 ms under `write_mode: changes`.

Two real bridges run side by side, each polling three simulated SPIRAL stations flat out at 300 baud
with the default timings. A master commands four relays of every station on both. On one it then
falls silent, and on the other it repeats those commands. The argument is the time in seconds.

The disk's figure is the log's text plus the bytes that the kernel counts as written to storage by
the bridge's processes. That count is zero on a file system in memory, so a probe checks it first.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from adapters.spiral.simulator import INVENTED
from benchmarks.tools.measuring import processes, running
from tests.support.bridge_fixture import Plant
from tests.support.waiting import until

SECONDS = 600.0
PERIOD_S = 0.1
UNITS = (1, 2, 3)
LEVELS = (True, False, True, False)
FIRST_COIL = 100
MOST_POLLS_LOST = 0.05
MOST_MB_AN_HOUR = 5.0


class Usage(NamedTuple):
    """Running totals of one bridge."""

    polls: float
    writes_sent: float
    stored_bytes: float
    logged_bytes: float


def buses() -> dict[str, Any]:
    points: dict[str, Any] = {"level": {"source": "analog.0", "register": 0}}
    for bit in range(len(LEVELS)):
        points[f"input{bit}"] = {"source": f"input.A.{bit}", "bit": bit}
        points[f"relay{bit}"] = {
            "source": f"relay.A.{bit}",
            "bit": FIRST_COIL + bit,
            "writable": True,
            "write_mode": "changes",
        }
    # Half of the relays have feedback, and the others are only assumed.
    for bit in (0, 1):
        points[f"relay{bit}"]["feedback"] = f"input{bit}"
    devices = {f"s{n}": {"address": n, "unit_id": n, "poll": "0s", "points": points} for n in UNITS}
    dialect = {
        key: value for key, value in msgspec.to_builtins(INVENTED).items() if value is not None
    }
    return {"radio": {"protocol": "spiral", "dialect": dialect, "devices": devices}}


def stored_bytes(pid: int) -> int:
    counters = dict(line.split(": ") for line in Path(f"/proc/{pid}/io").read_text().splitlines())
    return int(counters["write_bytes"])


def require_a_disk() -> None:
    before = stored_bytes(os.getpid())
    with tempfile.TemporaryFile(buffering=0) as file:
        file.write(bytes(4096))
        os.fsync(file.fileno())
    if stored_bytes(os.getpid()) == before:
        sys.exit("the kernel counts no writes here: set TMPDIR to a directory on a disk")


def usage(plant: Plant) -> Usage:
    sent = sum(": relay A.0 = " in line for line in plant.simulators["radio"].lines)
    return Usage(
        polls=plant.metric("requests_total", bus="radio") - sent,
        writes_sent=sent,
        stored_bytes=sum(map(stored_bytes, processes(plant).values())),
        logged_bytes=len(plant.bridge.text.encode()),
    )


def command_all(plant: Plant) -> None:
    for unit in UNITS:
        plant.modbus.write_bits(unit, FIRST_COIL, *LEVELS)


def settle(plant: Plant) -> None:
    """Give the first commands, which do go on the air, and wait for their feedback."""
    for unit in UNITS:
        until(lambda unit=unit: plant.modbus.read(unit, 0x8000) == 1)
    command_all(plant)
    for unit in UNITS:
        until(lambda unit=unit: plant.modbus.read(unit, 0x8000 + FIRST_COIL) == 1)


def main() -> None:
    seconds = float(sys.argv[1]) if sys.argv[1:] else SECONDS
    require_a_disk()
    with running(buses()) as quiet, running(buses()) as cyclic:
        plants = {"silent master": quiet, "cyclic master": cyclic}
        for plant in plants.values():
            settle(plant)
        before = {name: usage(plant) for name, plant in plants.items()}
        began, cycles = time.monotonic(), 0
        while time.monotonic() < began + seconds:
            command_all(cyclic)
            cycles += 1
            time.sleep(max(0, began + cycles * PERIOD_S - time.monotonic()))
        used = {
            name: Usage(
                *(end - start for start, end in zip(before[name], usage(plant), strict=True))
            )
            for name, plant in plants.items()
        }
    hourly_mb = 3600 / seconds / 1e6
    print(f"{cycles} cycles of {len(UNITS) * len(LEVELS)} outputs in {seconds:g} s")
    for name, each in used.items():
        print(
            f"{name}: {each.polls:.0f} polls, {each.writes_sent:.0f} writes on the air, "
            f"state {each.stored_bytes * hourly_mb:.3f} MB/h, "
            f"log {each.logged_bytes * hourly_mb:.3f} MB/h"
        )
    silent, busy = used.values()
    disk = (busy.stored_bytes + busy.logged_bytes) * hourly_mb
    print(f"polls lost: {1 - busy.polls / silent.polls:.1%} (target: under {MOST_POLLS_LOST:.0%})")
    print(f"disk: {disk:.3f} MB an hour (target: under {MOST_MB_AN_HOUR:g})")


if __name__ == "__main__":
    main()
