"""The hub reads and writes someone else's edge node."""

import signal
from pathlib import Path

from tests.support.bridge_fixture import Plant
from tests.support.mqtt import Mosquitto
from tests.support.peers import need
from tests.support.processes import Process
from tests.support.waiting import until

NODE = Path(__file__).parents[1] / "support" / "pysparkplug_node.py"
HUB = """
halls:
  protocol: sparkplug
  port: URL
  group: plant
  max_silence: never
  devices:
    press: {node: press, points: {hours: {source: Hours}}}
    ram:
      node: press
      device: ram
      unit_id: 1
      points:
        force: {source: Force, register: 0, type: int16}
        oil: {source: Oil/Temperature}
        running: {source: Running, bit: 0}
        recipe: {source: Recipe, type: string}
        stroke_now: {source: Stroke now}
        stroke: {source: Stroke, writable: true, feedback: stroke_now}
"""


def test_the_hub_follows_an_edge_node_of_pysparkplug(tmp_path):
    python = need("pysparkplug-python")
    (tmp_path / "hub").mkdir()
    with (
        Mosquitto(tmp_path) as broker,
        Plant(tmp_path / "hub", HUB.replace("URL", f"mqtt://127.0.0.1:{broker.port}")) as hub,
    ):
        # This node gives no rebirth, so the hub must be there to hear its birth.
        until(lambda: hub.metric("sparkplug_rebirth_requests_total"))
        with Process(python, "-I", NODE, broker.port) as node:
            hub.wait_for("halls/press/hours", value=4_000_000_000, quality="good")
            values = {"force": -12, "oil": 41.3, "running": True, "recipe": "Lid 4"}
            for key, value in values.items():
                hub.wait_for(f"halls/ram/{key}", value=value, quality="good")
            node.send("-300")
            until(lambda: hub.modbus.read(1, 0, "h") == -300)

            assert hub.command("halls/ram/stroke", 55)["outcome"] == "sent"
            node.wait_for("command Stroke 55")
            until(lambda: hub.results("halls/ram/stroke")[-1]["outcome"] == "confirmed")

            node.stop(signal.SIGKILL)
            hub.wait_for("halls/ram/force", quality="offline")
