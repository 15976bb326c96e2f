"""Networks for the tests. All their IDs are invented."""

from collections import Counter

import anyio
import msgspec

from adapters.kit.testing import Bench
from adapters.serialpower import SerialPowerAdapter
from adapters.serialpower.settings import GroupSettings, Ids, SerialPowerSettings
from adapters.serialpower.simulator import INVENTED_IDS
from bridge.model import Bus, Device, Duration

NEVER = Duration.parse("never")
LOW_IDS = Ids(
    available_time_slot=0,
    roam_sending_process=1,
    register_sending_process=2,
    unregister_sending_process=3,
)


def device(key, *sources, **settings):
    return Device(key, GroupSettings(**settings), sources)


ROOM = device("room", "from.11.signed", "from.11.word")
DOOR = device("door", "from.12.event")
LAMP = device("lamp", "to.13.high", "to.13.low")


def network(*devices, **settings):
    usual = {"port": "/dev/ttyS9", "ids": INVENTED_IDS, "user_ids": (1, 20), "process_id": 20}
    return Bus("net", SerialPowerSettings(**usual | settings), devices)


def bench_of(*devices, on=None, **settings):
    return Bench(SerialPowerAdapter, network(*devices, **settings), on)


def problems(*devices, **settings):
    return list(SerialPowerAdapter().review(network(*devices, **settings)))


def values(bench, source):
    return [reading.value for reading in bench.core.readings if reading.source == source]


def changed(bus, **settings):
    return Bus(bus.key, msgspec.structs.replace(bus.settings, **settings), bus.devices)


def order(bench, line):
    bench.simulator.order(line.split())


def steady(bench):
    """No process is busy, and no button is pressed by chance."""
    for process in bench.simulator.processes.values():
        process.measures = False
        if process.kind == "button":
            process.held = 0


def sent(bench, since=0.0):
    """The four bytes of each message that the bridge sent."""
    traffic = bench.core.traffic
    return [data for time, way, data in traffic if way == "tx" and len(data) == 4 and time >= since]


def slots(bench, since=0.0):
    return [body[1] for body in sent(bench, since) if body[0] == 250]


async def started(bench):
    steady(bench)
    await bench.until(lambda: bench.core.counts["slots_total", ""] > 3, 10)


async def slots_during(bench, seconds):
    since = bench.now()
    await anyio.sleep(seconds)
    return Counter(slots(bench, since))
