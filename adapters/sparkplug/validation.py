"""The checks of a hub's bus, and its time limits."""

import math
from collections.abc import Iterator

from adapters.sparkplug.settings import WRITE_TIMEOUT_S, Hub
from bridge import sparkplug
from bridge.model import Problem, Timing

SHORTEST_SILENCE_S = 1.0
LONGEST_SCAN_S = 3600.0


def problems(bus: Hub) -> Iterator[Problem]:
    settings = bus.settings
    if not sparkplug.is_installed():
        yield Problem(sparkplug.NEEDS_EXTRA, key="protocol")
    if settings.max_silence < SHORTEST_SILENCE_S:
        yield Problem("max_silence must be at least 1s, or never", key="max_silence")
    if not 0 < settings.listen_for <= LONGEST_SCAN_S:
        yield Problem("listen_for must be above 0, and at most 1h", key="listen_for")
    for device in bus.devices:
        if not (device.settings.group or settings.group):
            yield Problem("the key group is missing: give it to the bus or the device", device.key)
        for name in device.settings.pulses:
            if name not in device.sources:
                message = f"pulses lists {name!r}, which is the source of no point"
                yield Problem(message, device.key, "pulses", warning=True)


def bus_timing(bus: Hub) -> Timing:
    return Timing(
        period=_only_on_change,
        retry_time=0,
        write_timeout=WRITE_TIMEOUT_S,
        answer_time=bus.settings.result_timeout,
    )


def _only_on_change(device: str, source: str) -> float:
    return math.inf
