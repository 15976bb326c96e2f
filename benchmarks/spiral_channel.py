"""A full SPIRAL channel on virtual time, beside the limit that the air sets.

The figures come from the protocol's timing, so they do not depend on the machine.
"""

import itertools
import random
import statistics
from collections import defaultdict
from functools import partial

import anyio

from adapters.kit.testing import Bench
from adapters.spiral import SpiralAdapter
from adapters.spiral.settings import RadioFaults, SpiralSettings, StationSettings
from adapters.spiral.simulator import INVENTED
from bridge.model import Bus, Device, Duration

STATIONS = 16
ROUNDS_S = 4 * 3600
WRITES = 200
CHARACTER_S = 10 / 300
# Two requests of 9 characters, replies of 265 and 17, and for each frame its transmitter's settling
# (1 s at the central, 0.75 s on average at a simulated station).
AIR_LIMIT_S = STATIONS * ((2 * 9 + 265 + 17) * CHARACTER_S + 2 * (1 + 0.75))
WRITE_LIMIT_S = 1 + 14 * CHARACTER_S
CHANNELS = {
    "clean": RadioFaults(),
    "bad": RadioFaults(loss=0.01, damage=0.01, busy=0.05, squelch=0.3, unasked=Duration(600)),
}


def full_channel(faults: RadioFaults) -> Bench:
    devices = tuple(
        Device(
            f"s{address}",
            StationSettings(address=address, analog_channels=64, digital_ports=4, poll=Duration(0)),
            ("analog.0", "input.A.0", "relay.A.0"),
        )
        for address in range(1, STATIONS + 1)
    )
    settings = SpiralSettings(port="/dev/null", dialect=INVENTED, simulate=faults)
    return Bench(SpiralAdapter, Bus("radio", settings, devices))


async def rounds(bench: Bench) -> list[float]:
    bench.wire.batch = 0.5
    await anyio.sleep(ROUNDS_S)
    times = defaultdict(list)
    for reading in bench.core.readings:
        if reading.source == "analog.0":
            times[reading.device].append(reading.reported)
    return [b - a for each in times.values() for a, b in itertools.pairwise(each)]


def shows_since(bench: Bench, key: str, level: bool, written: float) -> bool:
    reading = bench.core.latest.get((key, "input.A.0"))
    return reading is not None and reading.value == level and reading.sampled >= written


async def writes(bench: Bench) -> tuple[list[float], list[float]]:
    """From each command to its last bit, and to a later sample that shows its effect."""
    bench.wire.batch = 0.5
    chance, sent, shown = random.Random(0), [], []
    for number in range(WRITES):
        await anyio.sleep(chance.uniform(20, 60))
        key, level, start = f"s{number % STATIONS + 1}", number // STATIONS % 2 == 0, bench.now()
        await bench.write(key, {"relay.A.0": level})
        sent.append(bench.now() - start)
        await bench.until(partial(shows_since, bench, key, level, bench.now()), 120)
        shown.append(bench.now() - start)
    return sent, shown


def show(name: str, seconds: list[float], limit: float | None = None) -> None:
    median = statistics.median(seconds)
    ratio = f"  {median / limit:.2f} x the air's {limit:.1f} s" if limit else ""
    print(f"{name:<28} median {median:6.1f} s  longest {max(seconds):6.1f} s{ratio}")


def main() -> None:
    for name, faults in CHANNELS.items():
        show(f"round, {name} channel", full_channel(faults).run(rounds), AIR_LIMIT_S)
    sent, shown = full_channel(CHANNELS["clean"]).run(writes)
    show("write, until sent", sent, WRITE_LIMIT_S)
    show("write, until its feedback", shown)


if __name__ == "__main__":
    main()
