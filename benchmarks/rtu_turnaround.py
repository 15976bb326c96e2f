"""From the last byte of an RTU request to the first of its reply, on a pseudo-terminal.

Modbus demands 3.5 characters of silence first, so that is the limit. Beside the bridge stands a
bare loop that sleeps for that time and answers.
"""

import os
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.tools import measuring
from tests.support.processes import Process
from tests.support.rtu import Cable, framed
from tests.support.waiting import until

ROUNDS, REQUESTS = 5, 200
SILENCE_S = 3.5 * 11 / 19200
REQUEST, REPLY_BYTES = framed("01 03 0000 0010"), 37
BARE = f"""
import os, sys, time
port = os.open(sys.argv[1], os.O_RDWR)
print("open", flush=True)
while os.read(port, 256):
    time.sleep({SILENCE_S})
    os.write(port, bytes([1, 3]) + bytes({REPLY_BYTES - 2}))
"""


def _after_the_silence_ms(cable: Cable) -> list[float]:
    times = []
    for _ in range(REQUESTS):
        time.sleep(0.005)
        began = time.perf_counter()
        os.write(cable.fd, REQUEST)
        reply = cable.receive(1)
        times.append((time.perf_counter() - began - SILENCE_S) * 1000)
        assert (reply + cable.receive(REPLY_BYTES - 1)).startswith(b"\x01\x03")
    return times


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as directory,
        Cable(Path(directory, "bridge")) as ours,
        Cable(Path(directory, "bare")) as bare,
        Process(sys.executable, "-c", BARE, bare.path) as loop,
    ):
        loop.wait_for("open")
        modbus = {"rtu": [{"port": str(ours.path)}], "on_bad": "marker"}
        with measuring.running(measuring.demo_buses(), modbus=modbus) as plant:
            until(lambda: plant.metric("modbus_rtu_port_up") and plant.metric("device_up") == 10)
            cables = {"Fieldbridge": ours, "a bare loop": bare}
            runs = {name: partial(_after_the_silence_ms, cable) for name, cable in cables.items()}
            results = measuring.interleaved(runs, ROUNDS)
    for name, rounds in results.items():
        times = [each for some in rounds for each in some]
        print(
            f"{name:12} after the silence: median {statistics.median(times):.2f} ms, "
            f"p99 {measuring.p99(times):.2f} ms, shortest {min(times):.2f} ms"
        )


if __name__ == "__main__":
    main()
