"""PBUS+ from a pseudo-terminal to real clients of all three outputs."""

import json
import math
import subprocess

import pytest

from tests.support.bridge_fixture import BASE, Plant
from tests.support.modbus import mbpoll
from tests.support.peers import need
from tests.support.processes import Process
from tests.support.waiting import accepts, free_port, until

FURNACE = """
furnace:
  protocol: pbus
  timeout: 500ms
  devices:
    das:
      address: 5
      unit_id: 1
      poll: 200ms
      profile: pbus/furnace-das
      points:
        power_level: {writable: true}
"""
HEATER = "furnace/das/heater_voltage"
POWER = "furnace/das/power_level"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("plant"), FURNACE) as running:
        running.wait_for(HEATER, quality="good")
        yield running


def test_one_reading_is_the_same_on_all_three_outputs(plant):
    plant.order("furnace", "adc das 4 2000")

    state = plant.wait_for(HEATER, value=21.6)

    assert (state["quality"], state["unit"]) == ("good", "V")
    assert mbpoll(plant.modbus_port, 1, 14, "4:float") == [21.6]
    assert mbpoll(plant.modbus_port, 1, 14, "3:float") == [21.6]
    assert mbpoll(plant.modbus_port, 1, 0x4000 + 14) == [1]
    assert plant.metric("point_value", device="das", point="heater_voltage", unit="V") == 21.6
    (row,) = (
        p for p in json.loads(plant.get("/api/v1/points"))["points"] if "heater" in p["point"]
    )
    assert (row["value"], row["quality"]) == (21.6, "good")


def test_a_formula_follows_its_inputs(plant):
    for channel, raw in ((4, 1000), (5, 100), (6, 100), (7, 100)):
        plant.order("furnace", f"adc das {channel} {raw}")

    expected = round(math.sqrt(3) * 12 * 40.53 * 11.8 / 1000, 2)
    assert plant.wait_for("furnace/das/apparent_power", value=expected)["unit"] == "kVA"


def test_a_modbus_write_is_answered_only_once_the_node_has(plant):
    plant.order("furnace", "silence das")
    try:
        with pytest.raises(OSError, match="Target device failed to respond"):
            mbpoll(plant.modbus_port, 1, 1000, "4", 111)
    finally:
        plant.order("furnace", "resume das")
    plant.wait_for(HEATER, quality="good")
    plant.wait_for(POWER, quality="unknown")

    mbpoll(plant.modbus_port, 1, 1000, "4", 2748)

    plant.order("furnace", "silence das")  # whatever the node did, it did before this
    plant.order("furnace", "resume das")
    assert "das: dac = 2748" in plant.simulators["furnace"].lines
    assert "das: dac = 111" not in plant.simulators["furnace"].lines
    assert plant.wait_for(POWER, value=2748)["quality"] == "assumed"
    assert mbpoll(plant.modbus_port, 1, 1000) == [2748]
    assert plant.bridge.wait_for(f"{POWER} = 2748 by modbus 127.0.0.1:").endswith("confirmed")


def test_an_mqtt_write_is_answered_only_once_the_node_has(plant):
    confirmed = plant.metric("writes_total", outcome="confirmed")
    earlier = len(plant.results(POWER))
    publish = [need("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(plant.broker.port)]

    subprocess.run([*publish, "-t", f"{BASE}/{POWER}/set", "-m", "1234"], check=True)

    results = until(lambda: plant.results(POWER)[earlier:])
    plant.order("furnace", "silence das")
    try:
        assert results == [{"id": None, "outcome": "confirmed", "reason": None, "final": True}]
        assert "das: dac = 1234" in plant.simulators["furnace"].lines
        assert plant.metric("writes_total", outcome="confirmed") == confirmed + 1
        assert plant.command(POWER, 222)["outcome"] == "failed"
    finally:
        plant.order("furnace", "resume das")
    until(lambda: plant.command(POWER, 0)["outcome"] == "confirmed")


def test_promtool_finds_nothing_wrong_with_the_metrics(plant):
    text = plant.get("/metrics")

    done = subprocess.run(
        [need("promtool"), "check", "metrics"], input=text, capture_output=True, text=True
    )

    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    names = {line.split()[2] for line in text.splitlines() if line.startswith("# TYPE")}
    assert all(name.startswith("fieldbridge_") for name in names)
    assert {"fieldbridge_pbus_node_packets_total", "fieldbridge_request_duration_seconds"} < names


def test_a_bus_works_through_a_serial_server_and_heals_when_it_returns(tmp_path):
    port = free_port()
    plant = Plant(tmp_path, FURNACE)
    config = tmp_path / "ser2net.yaml"
    config.write_text(
        f"connection: &furnace\n  accepter: tcp,127.0.0.1,{port}\n"
        f"  connector: serialdev(nouucplock),{plant.buses['furnace']['port']},19200n81,local\n"
        "  options: {chardelay: false}\n"
    )
    server = [need("ser2net"), "-n", "-d", "-P", tmp_path / "ser2net.pid", "-c", config]
    with plant:
        plant.buses["furnace"]["port"] = f"socket://127.0.0.1:{port}"
        plant.reload()
        plant.wait_for(HEATER, quality="offline")
        for raw, volts in ((1000, 11.8), (2000, 21.6)):
            plant.order("furnace", f"adc das 4 {raw}")
            with Process(*server):
                until(lambda: accepts(port))
                plant.wait_for(HEATER, value=volts)
                assert plant.command(POWER, raw)["outcome"] == "confirmed"
                plant.simulators["furnace"].wait_for(f"das: dac = {raw}")
            plant.wait_for(HEATER, quality="offline")
