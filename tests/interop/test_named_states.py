"""A point's `states` on each output, and in a real Home Assistant."""

import json

from tests.support.bridge_fixture import Plant
from tests.support.home_assistant import HomeAssistant, find_python
from tests.support.processes import fieldbridge

BUSES = """
furnace:
  protocol: pbus
  timeout: 2s
  devices:
    das:
      address: 5
      unit_id: 1
      poll: 100ms
      points:
        pump:
          {source: adc.0, states: {0: stopped, 1: "running {{ 1 / 0 }}"}, type: int16, register: 0}
        fan: {source: dac, states: {0: "off", 2000: half}, writable: true}
"""
PUMP, FAN, RUNNING = "furnace/das/pump", "furnace/das/fan", "running {{ 1 / 0 }}"


def test_modbus_keeps_the_number_and_the_other_outputs_have_the_word(tmp_path):
    with Plant(tmp_path, BUSES) as plant:
        plant.order("furnace", "adc das 0 1")
        plant.wait_for(PUMP, value=1, state=RUNNING)
        assert plant.modbus.read(1, 0) == 1
        assert json.loads(plant.get("/api/v1/points"))["points"][0]["state"] == RUNNING
        assert f"= 1: {RUNNING}" in fieldbridge("read", plant.site, "pump").stdout

        assert plant.command(FAN, "full")["outcome"] == "rejected"
        assert plant.command(FAN, "half")["outcome"] == "confirmed"
        plant.simulators["furnace"].wait_for("das: dac = 2000")
        plant.order("furnace", "adc das 0 7")
        assert plant.wait_for(PUMP, value=7).get("state") is None


def test_home_assistant_gets_an_enum_sensor_and_a_select(tmp_path):
    find_python()
    with (
        Plant(tmp_path, BUSES, mqtt={"home_assistant": True}) as plant,
        HomeAssistant(tmp_path / "home-assistant", plant.broker.port) as home,
    ):
        plant.order("furnace", "adc das 0 1")
        home.wait_for(f"fieldbridge/test/{PUMP}", state=RUNNING)
        home.wait_for(f"fieldbridge/test/{FAN}", state="unknown")
        home.call("select.select_option", f"fieldbridge/test/{FAN}", option="half")
        plant.simulators["furnace"].wait_for("das: dac = 2000")
        home.wait_for(f"fieldbridge/test/{FAN}", state="half")

        plant.order("furnace", "adc das 0 7")
        home.wait_for(f"fieldbridge/test/{PUMP}", state="unknown")
