"""SIGHUP."""

import json
import threading

from bridge.service.planner import MOST_POINTS_IN_A_THREAD
from tests.support.bridge_fixture import Plant
from tests.support.modbus import Master, code_of
from tests.support.waiting import until

BUSES = """
steady:
  protocol: pbus
  timeout: 5s
  devices:
    das: {address: 5, unit_id: 1, points: {p: {source: adc.0, register: 0, type: uint16}}}
edited:
  protocol: pbus
  timeout: 5s
  devices:
    das:
      address: 5
      unit_id: 2
      points:
        p: {source: adc.0, register: 0, type: uint16}
        gone: {source: adc.1}
        out: {source: dac, register: 1, type: uint16, writable: true}
"""


def test_a_reload_under_load_disturbs_only_the_bus_that_changed(tmp_path):
    with Plant(tmp_path, BUSES) as plant:
        plant.order("edited", "adc das 0 10")
        plant.wait_for("steady/das/p", quality="good")
        plant.wait_for("edited/das/p", value=10)
        plant.modbus.write(2, 1, "H", 9)
        before = plant.bridge.children()
        codes, stop = [], threading.Event()

        def load():
            with Master(plant.modbus_port) as master:
                while not stop.wait(0.001):
                    codes.append(code_of(master.read, 1, 0))

        reader = threading.Thread(target=load)
        reader.start()
        try:
            points = plant.buses["edited"]["devices"]["das"]["points"]
            del points["gone"]
            for scale in (2, 3, 4):
                points["p"]["scale"] = scale
                assert plant.reload().endswith("buses that changed: edited")
                plant.wait_for("edited/das/p", value=10 * scale)
        finally:
            stop.set()
            reader.join()

        assert set(codes) == {None}
        assert plant.modbus.read(2, 0, "2H") == (40, 9)
        assert plant.retained("edited/das/gone") == ""
        after = plant.bridge.children()
        assert (after["steady"], len(after)) == (before["steady"], 2)
        assert after["edited"] != before["edited"]
        assert plant.metric("adapter_restarts_total") == 0


def test_an_invalid_file_changes_nothing_and_is_reported(tmp_path):
    with Plant(tmp_path, BUSES, mqtt=None) as plant:
        until(lambda: code_of(plant.modbus.read, 2, 0) is None)
        before = plant.bridge.children()
        point = plant.buses["edited"]["devices"]["das"]["points"]["p"]
        point["source"] = "adc.99"
        assert "not reloaded" in plant.reload()
        plant.bridge.wait_for("unknown source 'adc.99'")
        assert plant.metric("reload_failed") == 1

        point["source"], plant.blocks["name"] = "adc.0", "other"
        assert "not reloaded" in plant.reload()
        plant.bridge.wait_for("a change to name needs a restart")

        plant.blocks["name"], plant.blocks["modbus"]["allow_write"] = "test", []
        assert plant.reload().endswith("buses that changed: none")
        assert (plant.metric("reload_failed"), plant.metric("reloads_total")) == (0, 3)
        assert plant.bridge.children() == before
        assert code_of(plant.modbus.write, 2, 1, "H", 1) == 1

        del plant.buses["edited"]
        plant.reload()
        assert code_of(plant.modbus.read, 2, 0) == 0x0A
        assert plant.metric("bus_up", bus="edited") is None


def test_a_large_site_is_planned_by_another_process_and_its_bus_runs_on(tmp_path):
    points = {f"p{n}": {"source": "adc.0"} for n in range(MOST_POINTS_IN_A_THREAD)}
    points["last"] = {"formula": "p0 + 1", "register": 0}
    device = {"address": 5, "unit_id": 1, "poll": "1h", "points": points}
    buses = {"big": {"protocol": "pbus", "timeout": "5s", "devices": {"das": device}}}
    with Plant(tmp_path, json.dumps(buses), mqtt=None) as plant:
        until(lambda: code_of(plant.modbus.read, 1, 0, "f") is None)
        value, adapter = plant.modbus.read(1, 0, "f"), plant.adapter_pid("big")
        last = plant.buses["big"]["devices"]["das"]["points"]["last"]

        last["formula"] = "p0 + nothing"
        plant.reload()
        plant.bridge.wait_for("this device has no point 'nothing'")
        last["formula"] = "p0 + 3"
        assert plant.reload().endswith("buses that changed: big")

        assert plant.modbus.read(1, 0, "f") == value + 2
        assert plant.adapter_pid("big") == adapter
