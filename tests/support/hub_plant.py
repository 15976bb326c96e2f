"""An edge on a simulated PBUS+, and a hub, each a whole bridge. The edge's clocks are wrong."""

import os
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest import mock

from tests.support.bridge_fixture import Plant

EDGE = """
furnace:
  protocol: pbus
  timeout: 500ms
  write_timeout: 5s
  devices:
    das:
      address: 5
      poll: 100ms
      points:
        level: {source: adc.0, scale: 0.5, unit: bar, name: Level, stale_after: 1m}
        ranged: {source: adc.1, valid: [0, 4000], stale_after: 1m}
        high: {formula: level > 100}
        power: {source: dac, writable: true, max: 4000}
    slow: {address: 6, poll: 1h, points: {level: {source: adc.0, stale_after: 1s}}}
"""
HUB = """
halls:
  protocol: sparkplug
  port: URL
  group: plant
  write_timeout: 3s
  devices:
    furnace:
      node: hall1
      device: furnace.das
      unit_id: 1
      points:
        level: {source: level, register: 0}
        ranged: {source: ranged}
        high: {source: high, bit: 0}
        power: {source: power, writable: true, register: 2, type: uint16}
    slow: {node: hall1, device: furnace.slow, points: {level: {source: level}}}
"""
AHEAD_S = 5 * 3600
_WRONG_CLOCKS = f"""
import time
utc, steady = time.time, time.clock_gettime
time.time = lambda: utc() + {AHEAD_S}
time.clock_gettime = lambda clock: steady(clock) + 1e6
"""


@contextmanager
def edge_and_hub(directory, edge_urls, hub_urls, *, sparkplug=(), bus=(), hub_mqtt=None):
    for name in ("edge", "hub", "clocks"):
        (directory / name).mkdir()
    (directory / "clocks" / "sitecustomize.py").write_text(_WRONG_CLOCKS)
    block = {"url": edge_urls, "group": "plant", "node": "hall1", "allow_write": True}
    top = {"sparkplug": block | dict(sparkplug), "history": {}}
    edge = Plant(directory / "edge", EDGE, modbus=None, mqtt=None, top=top)
    hub = Plant(directory / "hub", HUB.replace("URL", hub_urls[0]), mqtt=hub_mqtt)
    hub.buses["halls"] |= {"other_ports": hub_urls[1:], **dict(bus)}
    with ExitStack() as stack:
        with mock.patch.dict(os.environ, PYTHONPATH=str(directory / "clocks")):
            stack.enter_context(edge)
        yield SimpleNamespace(edge=edge, hub=stack.enter_context(hub))


def settings_of_dac(edge):
    """Every value that the simulated device has received."""
    lines = edge.simulators["furnace"].lines[:]
    return [int(line.rpartition(" ")[2]) for line in lines if "dac = " in line]
