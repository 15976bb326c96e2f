"""What a token bus can do in the time it has, and mistakes that span settings."""

import math
from collections.abc import Iterator
from itertools import pairwise

from adapters.kit import duplicate_addresses
from adapters.tokenbus.protocol import master, registers, round_timing, upload_run
from adapters.tokenbus.protocol.upload import LONGEST_RUN
from adapters.tokenbus.settings import DEFAULT_POLL, TokenBus
from bridge.model import Problem, Timing

LISTED_STATIONS = 3
"""The base's listed firmware asks this many stations, whatever the site file says."""
UPLOAD_STATION_S = 40.0
"""Each station adds this much to the upload of a full run."""
RESET_PAUSES_S = 12.0
"""The base and the bridge pause for this long in all around the reset before each run."""
SHORT_RUN_TIMEOUT_S = 300.0
"""A reset or a recheck takes under a minute, and is allowed at least this long."""
LONGEST_AVERAGE_S = 3600.0
_NEARLY = 0.96
"""A `run_timeout` within this share of the longest run gets only a warning."""
_MODE_OF_KEY = {
    "sample_interval": "base_station",
    "run_timeout": "base_station",
    "timeout": "master",
}


def stations(bus: TokenBus) -> int:
    """Return the number of stations that the original base is taken to ask."""
    return max([LISTED_STATIONS, *(device.settings.address for device in bus.devices)])


def _interval(bus: TokenBus) -> float:
    return bus.settings.sample_interval or round_timing.listed_interval(stations(bus))


def _longest_run(bus: TokenBus) -> float:
    return LONGEST_RUN * (_interval(bus) + round_timing.FAILURE_S * stations(bus))


def run_timeout(bus: TokenBus, command: str = "C") -> float:
    """Return how long the original base may take to begin its upload after a command."""
    whole = bus.settings.run_timeout or 2 * _longest_run(bus)
    share = upload_run.SAMPLES[command] / LONGEST_RUN
    return min(whole, max(SHORT_RUN_TIMEOUT_S, 2 * share * whole))


def _cycle(bus: TokenBus, silence: float) -> float:
    """Return the time of a clean round as master, with its shortest rest."""
    addresses = sorted(device.settings.address for device in bus.devices)
    gaps = sum(later > earlier + 1 for earlier, later in pairwise(addresses))
    return (
        master.FIRST_TOKEN_S
        + len(addresses) * master.MESSAGE_S
        + gaps * silence
        + master.ALL_CLEAR_S
        + (master.FEWEST_ALL_CLEARS - 1) * master.ALL_CLEAR_REPEAT_S
        + master.CLEAR_TO_COMMAND_S
    )


def period(bus: TokenBus) -> float:
    """Return the usual time between two live values of a station."""
    if bus.settings.mode == "base_station":
        samples = LONGEST_RUN + upload_run.SAMPLES["A"]
        return samples * _interval(bus) + UPLOAD_STATION_S * stations(bus) + RESET_PAUSES_S
    return max(bus.settings.poll, _cycle(bus, master.silence(bus.settings)))


def timing(bus: TokenBus) -> Timing:
    every = period(bus)
    retry_time = len(bus.devices) * 2 * master.MESSAGE_S
    if bus.settings.mode != "master":
        retry_time = round_timing.FAILURE_S * stations(bus)
    return Timing(
        period=lambda device, source: every,
        retry_time=retry_time,
        write_timeout=1.0,
        answer_time=1.0,
    )


def problems(bus: TokenBus) -> Iterator[Problem]:
    settings = bus.settings
    yield from duplicate_addresses(bus)
    for device in bus.devices:
        band, rated = device.settings.voltage_band, device.settings.rated_voltage
        if band and not band[0] <= rated <= band[1]:
            text = f"voltage_band is in V, and does not include the rated {rated:g} V"
            yield Problem(text, device=device.key, key="voltage_band", warning=True)
    for key, mode in _MODE_OF_KEY.items():
        value = getattr(settings, key)
        if value is None:
            continue
        if settings.mode != mode:
            yield Problem(f"{key} has no effect unless mode is {mode}", key=key, warning=True)
        elif not 0 < value < math.inf:
            yield Problem(f"{key} must be longer than 0s, and cannot be never", key=key)
            return
    if settings.average_over > LONGEST_AVERAGE_S:
        yield Problem("average_over can be 1h at most", key="average_over")
    if settings.mode == "base_station":
        if run_timeout(bus) < _longest_run(bus):
            yield Problem(
                f"a run can take {_longest_run(bus):.0f} s, and a command sent during one stops "
                "the base's serial port until its power is cycled: raise run_timeout",
                key="run_timeout",
                warning=run_timeout(bus) >= _NEARLY * _longest_run(bus),
            )
        if settings.sample_interval:
            yield from _too_slow(bus, "sample_interval", settings.sample_interval)
    elif settings.poll == math.inf:
        yield Problem(
            "poll cannot be never: the counters must be read before they wrap", key="poll"
        )
    elif settings.mode == "master" and 0 < settings.poll < period(bus):
        yield Problem(
            f"a round and its rest take {period(bus):.2f} s, with {master.MESSAGE_S:.2f} s a "
            f"station and {master.silence(settings):.2f} s (timeout, latency) for each gap in the "
            "addresses: poll less often, or use poll: 0s",
            key="poll",
            warning=settings.poll >= _cycle(bus, master.shortest_silence(settings)),
        )
    else:
        yield from _too_slow(bus, "poll", settings.poll)


def _too_slow(bus: TokenBus, key: str, seconds: float) -> Iterator[Problem]:
    if seconds <= DEFAULT_POLL or not bus.devices:
        return
    device = max(bus.devices, key=lambda device: device.settings.max_load)
    limit = registers.energy_limit(device.settings.max_load)
    if seconds > limit:
        effect = "no energy, power or voltage can be measured"
    elif seconds > registers.VOLTAGE_LIMIT_S:
        effect = "no voltage can be measured"
    else:
        effect = "there is little room for a lost round"
    yield Problem(
        f"at {seconds:g} s {effect}: the counters are ambiguous after "
        f"{registers.VOLTAGE_LIMIT_S:.1f} s for voltage, and after {limit:.1f} s for the energy "
        f"of {device.key} (max_load {device.settings.max_load:g})",
        key=key,
        warning=True,
    )
