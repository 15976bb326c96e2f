"""A core whose buses do not run and whose clock the test moves."""

import json
from contextlib import closing, contextmanager

from bridge.config.load import load_site
from bridge.core.core import Core
from bridge.core.output_host import OutputHost


def furnace(devices, points):
    """A PBUS+ bus whose points `p0`, `p1`, ... all show the source `adc.0`."""
    block = {f"p{n}": {"source": "adc.0", "register": 2 * n} for n in range(points)}
    return {
        "protocol": "pbus",
        "devices": {f"d{n}": {"address": n + 1, "points": block} for n in range(devices)},
    }


def numbered(buses):
    """Gives each device a Modbus unit of its own."""
    devices = [device for bus in buses.values() for device in bus["devices"].values()]
    for unit, device in enumerate(devices, 1):
        device["unit_id"] = unit
    return buses


def plan(directory, buses):
    buses = {key: {"port": str(directory / key)} | bus for key, bus in numbered(buses).items()}
    site = {"version": 1, "name": "test", "modbus": {}, "buses": buses}
    (directory / "site.yaml").write_text(json.dumps(site))
    return load_site(directory / "site.yaml")


class Clock:
    def __init__(self, time):
        self.time = time

    def __call__(self):
        return self.time


@contextmanager
def still_core(site):
    """Use it within an event loop. `core.table.now.time` is the clock."""
    with closing(Core(site, simulated=False)) as core:
        core.table.now = Clock(core.table.now())
        yield core


def host_of(core):
    return OutputHost(core, "http")


def report(core, device, raw, source="adc.0"):
    bus, key = device.split("/")
    core.table.report(core.table.buses[bus].devices[key], {source: raw}, core.table.now())
    core.table.commit()
