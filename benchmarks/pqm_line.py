"""The meter's line against the wire's limit, on virtual time: `python -m benchmarks.pqm_line`.

Commits take no time here, so the figures show the protocol's cost alone.
"""

import itertools
import statistics

import anyio

from adapters.kit.testing import Bench
from adapters.pqm import PqmAdapter
from adapters.pqm.settings import MeterSettings, PqmSettings
from adapters.pqm.simulator import grid
from bridge.model import Bus, Device, Duration

BAUD = 115200
BYTES_PER_S = BAUD / 10
EVENT_BYTES = 4 + 4 + 2 * 10
CAPTURE_BYTES = 3 * (4 + 4 + 2 * 13) + 2 * 2880
POLL_BYTES = 6 + 4 + 2 * grid.RESULT_WORDS


def _bench(guard: float, poll: float) -> Bench:
    meter = MeterSettings(
        poll=Duration(poll), event_layout=grid.EVENTS, waveform_layout=grid.WAVEFORMS
    )
    settings = PqmSettings(port="/dev/ttyS0", baud=BAUD, reply_guard=Duration(guard))
    return Bench(PqmAdapter, Bus("bus", settings, (Device("meter", meter, ("result.0.float32",)),)))


def _median_step(times: list[float]) -> float:
    return statistics.median(b - a for a, b in itertools.pairwise(times))


async def _polls(bench: Bench) -> float:
    bench.simulator.lively = False
    await anyio.sleep(30)
    await bench.stop_driver()
    return _median_step([reading.sampled for reading in bench.core.readings])


async def _drain(bench: Bench, count: int, captured: bool) -> float:
    bench.simulator.lively = False
    for _ in range(count):
        bench.simulator.grid.disturb("sag", 0, captured=captured)
    if captured:
        bench.simulator.grid.events.clear()
    times: list[float] = []
    while len(times) < count:
        await bench.until(lambda: len(bench.core.events) > len(times), 10)
        times.append(bench.now())
    await bench.stop_driver()
    return _median_step(times)


def main() -> None:
    print(f"{BAUD} baud; medians. Ratio: the wire's time for the same bytes, over ours.")
    for guard in (0.02, 0.0):
        rows = (
            ("a poll of 64 words", POLL_BYTES, _bench(guard, 0).run(_polls)),
            ("an event", EVENT_BYTES, _bench(guard, 1).run(lambda b: _drain(b, 1000, False))),
            ("a capture", CAPTURE_BYTES, _bench(guard, 1).run(lambda b: _drain(b, 20, True))),
        )
        for what, size, seconds in rows:
            wire = size / BYTES_PER_S
            print(
                f"reply_guard {guard * 1000:2.0f} ms  {what:<19} {seconds * 1000:6.1f} ms"
                f"  wire {wire * 1000:6.1f} ms  ratio {wire / seconds:.2f}"
            )


if __name__ == "__main__":
    main()
