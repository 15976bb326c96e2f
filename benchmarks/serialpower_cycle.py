"""An hour of 48 SerialPower processes on virtual time, beside the limit that the wire sets.

The figures come from the protocol's timing, so they do not depend on the machine. The system IDs
are invented.
"""

import random
import statistics
from collections import Counter

import anyio

from adapters.kit import Parity
from adapters.kit.testing import Bench
from adapters.serialpower import SerialPowerAdapter
from adapters.serialpower.settings import GroupSettings, SerialPowerSettings
from adapters.serialpower.simulator import INVENTED_IDS
from bridge.model import Bus, Device, Faults

PROCESSES = 48
BUTTON_EVERY = 6
RUN_S = 3600
START_S = 60
WRITES = 200
MESSAGE_S = 0.010 + 4 * 10 / 2400
CYCLE_LIMIT_S = PROCESSES * (MESSAGE_S + 0.060 + 0.020)
"""A message, a slot and a gap for each process, and no roams."""


def full_network(mode: str, processes: int) -> Bench:
    devices = [
        Device(f"p{n}", GroupSettings(), (f"from.{n}.{'word' if n % BUTTON_EVERY else 'event'}",))
        for n in range(1, processes + 1)
    ]
    settings = SerialPowerSettings(
        port="/dev/null",
        mode="node" if mode == "node" else "master",
        ids=INVENTED_IDS,
        user_ids=(1, PROCESSES),
        process_id=processes + 1,
        plug_and_play=True,
        simulate=Faults(loss=0.01),
    )
    lamp = Device("lamp", GroupSettings(), ("to.60.word",))
    bench = Bench(SerialPowerAdapter, Bus("net", settings, (*devices, lamp)))
    bench.core.keep_history = False
    return bench


async def cycles(bench: Bench) -> tuple[list[float], Counter[int], int]:
    """The waits between a process's slots, the slots of each, and how often one was offline."""
    await anyio.sleep(START_S)
    waits: list[float] = []
    slots: Counter[int] = Counter()
    last: dict[int, float] = {}
    from_bridge = bench.wire.from_bridge

    def watch(data: bytes, parity: Parity | None, low_for: float = 0.0) -> None:
        if data[0] == INVENTED_IDS.available_time_slot:
            if data[1] in last:
                waits.append(bench.now() - last[data[1]])
            last[data[1]] = bench.now()
            slots[data[1]] += 1
        from_bridge(data, parity, low_for)

    bench.wire.from_bridge = watch  # type: ignore[method-assign]
    offline = 0
    for _ in range(RUN_S):
        await anyio.sleep(1)
        offline += not all(bench.core.online.values())
    return waits, slots, offline


async def writes(bench: Bench) -> list[float]:
    await anyio.sleep(START_S)
    chance, times = random.Random(0), []
    for number in range(WRITES):
        await anyio.sleep(chance.uniform(0, CYCLE_LIMIT_S))
        asked = bench.now()
        await bench.write("lamp", {"to.60.word": number})
        times.append(bench.now() - asked)
    return times


def show(name: str, seconds: list[float], limit: float) -> None:
    median = statistics.median(seconds)
    print(
        f"{name:<18} median {median:6.3f} s  longest {max(seconds):6.3f} s  "
        f"{median / limit:.2f} x the wire's {limit:.3f} s"
    )


def main() -> None:
    show("write as master", full_network("master", PROCESSES).run(writes), MESSAGE_S)
    show("write as node", full_network("node", PROCESSES - 1).run(writes), CYCLE_LIMIT_S / 2)
    waits, slots, offline = full_network("master", PROCESSES).run(cycles)
    show("between slots", waits, CYCLE_LIMIT_S)
    print(
        f"{len(slots)} processes had {min(slots.values())} to {max(slots.values())} slots each; "
        f"a device was offline for {offline} s"
    )


if __name__ == "__main__":
    main()
