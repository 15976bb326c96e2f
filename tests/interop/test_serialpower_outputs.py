"""SerialPower from a pseudo-terminal to real clients, with two sets of invented IDs.

A busy machine can make a message miss its slot, so whatever is sent once is tried until it arrives.
"""

import subprocess
from importlib.resources import files
from pathlib import Path

import pytest

from tests.support.bridge_fixture import Plant
from tests.support.modbus import code_of, mbpoll
from tests.support.peers import need
from tests.support.processes import FIELDBRIDGE
from tests.support.waiting import until

NETWORKS = """
house:
  protocol: serialpower
  ids: {available_time_slot: 250, roam_sending_process: 251, register_sending_process: 252,
        unregister_sending_process: 253, roam_plug_and_play: 254, flash_led: 249}
  user_ids: [11, 14]
  process_id: 14
  echo: true
  roam_interval: 1s
  retries: 0
  write_timeout: 20s
  timing: {slot: 200ms, latency: 50ms}
  devices:
    porch:
      unit_id: 30
      profile: serialpower/examples
      points: {led: {writable: true}}
railway:
  protocol: serialpower
  mode: node
  baud: 4800
  ids: &low {available_time_slot: 0, roam_sending_process: 1, register_sending_process: 2,
             unregister_sending_process: 3, roam_plug_and_play: 4}
  user_ids: [250, 252]
  process_id: 252
  plug_and_play: true
  write_timeout: 20s
  timing: {slot: 200ms, latency: 50ms}
  devices:
    yard:
      unit_id: 31
      points:
        axles: {source: from.250.word, agree: 2, type: uint16, register: 0}
        signal: {source: to.251.high, writable: true, type: uint16, register: 10}
        lamp: {source: to.251.low, writable: true, type: uint16, register: 11}
cave:
  protocol: serialpower
  ids: *low
  user_ids: [10, 11]
  process_id: 10
  data_bytes: 3
  latency: 50ms
  timing: {slot: 200ms}
  manager:
    register: [31]
    configure: [{to: 16, data: [0, 5]}]
  devices:
    cellar:
      unit_id: 33
      poll: 2s
      query: [{to: 14, data: [1]}, {to: 15, after: 100ms}]
      points:
        damp: {source: from.11.to.12.word, type: uint16, register: 0}
        fan_slots: {source: registered.31, writable: true, bit: 0}
shed:
  protocol: serialpower
  mode: listen
  ids: *low
  user_ids: [255, 255]
  timing: {slot: 200ms, latency: 50ms}
  devices:
    tank:
      unit_id: 32
      points:
        level: {source: from.255.low, type: uint16, register: 0}
"""
TEMPERATURE = "house/porch/temperature"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("plant"), NETWORKS) as running:
        yield running


def reads(plant, unit, address, kind="4"):
    return until(lambda: mbpoll(plant.modbus_port, unit, address, kind))


@pytest.mark.parametrize(
    ("order", "path", "unit", "kind", "value"),
    [
        ("value 11 -162", TEMPERATURE, 30, "4:float", -10.125),
        ("value 250 0x0100", "railway/yard/axles", 31, "4", 256),
        ("value 255 0x002A", "shed/tank/level", 32, "4", 42),
    ],
    ids=["master", "node", "listen"],
)
def test_one_reading_is_the_same_on_all_three_outputs(plant, order, path, unit, kind, value):
    bus, _, point = path.split("/")
    plant.order(bus, order)

    plant.wait_for(path, value=value, quality="good")

    assert reads(plant, unit, 0, kind) == [value]
    assert until(lambda: plant.metric("point_value", bus=bus, point=point)) == value
    assert plant.metric("serialpower_used_slots_total", bus=bus) > 0
    until(lambda: plant.metric("serialpower_registered_processes", bus=bus))
    until(lambda: plant.metric("serialpower_cycle_duration_seconds", bus=bus))


def test_a_button_press_is_an_event_and_is_counted(plant):
    def pressed():
        plant.order("house", "press 12 0x0102")
        return [event for event in plant.events("house/porch") if event["word"] == 0x0102]

    event = until(pressed)[0]

    assert event.items() >= {"event_type": "message", "from": 12, "high": 1, "low": 2}.items()
    assert reads(plant, 30, 2, "4:int")[0] >= 1


def test_an_mqtt_write_is_sent_and_then_assumed(plant):
    def arrives():
        sent = plant.command("house/porch/led", 100)["outcome"] == "sent"
        return sent and "to.13 = 65330" in plant.order("house", "told 13")  # FF 32

    until(arrives)

    plant.wait_for("house/porch/led", value=100, quality="assumed")


def test_a_modbus_write_of_both_bytes_is_one_frame_in_the_nodes_slot(plant):
    def arrives():
        sent = code_of(plant.modbus.write, 31, 10, "HH", 3, 0) is None
        return sent and "to.251 = 768" in plant.order("railway", "told 251")

    until(arrives)

    told = {line for line in plant.simulators["railway"].lines if line.startswith("yard: ")}
    assert told == {"yard: to.251 = 768 (high 3, low 0)"}


def test_a_queried_process_is_read_and_a_command_takes_anothers_slots_away(plant):
    plant.order("cave", "value 11 63")
    plant.wait_for("cave/cellar/damp", value=63, quality="good")
    plant.wait_for("cave/cellar/fan_slots", value=True)

    assert plant.command("cave/cellar/fan_slots", False)["outcome"] == "confirmed"

    plant.wait_for("cave/cellar/fan_slots", value=False)
    until(lambda: plant.metric("serialpower_registered_processes", bus="cave") == 1)


def test_with_agree_a_single_odd_message_changes_nothing(plant):
    plant.order("railway", "value 250 500")
    plant.wait_for("railway/yard/axles", value=500)

    plant.order("railway", "press 250 33268")
    plant.order("railway", "value 250 501")

    plant.wait_for("railway/yard/axles", value=501)
    states = plant.mqtt.on("fieldbridge/test/railway/yard/axles")
    assert 33268 not in [state["value"] for state in states]


def test_a_silent_device_goes_offline_and_returns(plant):
    plant.wait_for(TEMPERATURE, quality="good")
    plant.order("house", "silence porch")

    plant.wait_for(TEMPERATURE, value=None, quality="offline")

    assert code_of(plant.modbus.read, 30, 0, "f") == 0x0B
    assert plant.metric("device_up", device="porch") == 0
    plant.order("house", "resume porch")
    plant.wait_for(TEMPERATURE, quality="good")


def test_promtool_finds_nothing_wrong_with_the_metrics(plant):
    command = [need("promtool"), "check", "metrics"]

    done = subprocess.run(command, input=plant.get("/metrics"), capture_output=True, text=True)

    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_printed_ids_complete_the_example_site(tmp_path):
    def fieldbridge(*words):
        return subprocess.run([*FIELDBRIDGE, *words], capture_output=True, text=True)

    example = (files("mappings") / "sites/serialpower.yaml").read_text("utf-8")
    before, after = example[: example.index("    ids:")], example[example.index("    user_ids:") :]
    site = tmp_path / "site.yaml"
    site.write_text(before + after, "utf-8")
    refused = fieldbridge("check", site)
    assert refused.returncode == 1
    assert "fieldbridge serialpower ids" in refused.stdout + refused.stderr

    source = Path(__file__).parents[1] / "adapters/serialpower/tools/node.bas"
    block = fieldbridge("serialpower", "ids", source).stdout.splitlines(keepends=True)
    site.write_text(before + "".join(f"    {line}" for line in block) + after, "utf-8")

    assert fieldbridge("check", site).returncode == 0
