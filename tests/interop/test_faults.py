"""Each fault shows truthfully on all three outputs, and heals by itself."""

import json
import os
import signal

import pytest

from tests.support.bridge_fixture import BASE, Plant
from tests.support.modbus import code_of, mbpoll
from tests.support.mqtt import Subscriber
from tests.support.processes import is_running
from tests.support.waiting import until

BUSES = """
furnace:
  protocol: pbus
  timeout: 300ms
  retries: 1
  devices:
    das:
      address: 5
      unit_id: 1
      poll: 200ms
      points:
        heater: {source: adc.4, register: 0, type: uint16, stale_after: 2s}
        level: {source: dac, register: 1, type: uint16, writable: true}
kiln:
  protocol: pbus
  timeout: 5s
  devices:
    das: {address: 5, unit_id: 2, points: {heater: {source: adc.4, register: 0}}}
"""
HEATER, LEVEL = "furnace/das/heater", "furnace/das/level"
FURNACE = {"bus": "furnace"}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("plant"), BUSES) as plant:
        plant.wait_for("kiln/das/heater", quality="good")
        yield plant


@pytest.fixture
def plant(running):
    """Healthy before the test, and again after it, with a reading that is really new."""
    assert_healthy(running, 100)
    yield running
    assert_healthy(running, 200)
    assert running.metric("adapter_restarts_total", bus="kiln") == 0
    assert "offline" not in [
        state["quality"] for state in running.mqtt.on(f"{BASE}/kiln/das/heater")
    ]


def assert_healthy(plant, value):
    plant.order("furnace", f"adc das 4 {value}")
    plant.wait_for(HEATER, value=value, quality="good")
    until(lambda: plant.retained("furnace/das/status") == plant.retained("status") == "online")
    until(lambda: mbpoll(plant.modbus_port, 1, 0) == [value])
    until(lambda: plant.metric("point_value", point="heater", **FURNACE) == value)
    assert plant.metric("bus_up", **FURNACE) == 1


def assert_offline(plant, bus_up):
    assert plant.wait_for(HEATER, quality="offline")["value"] is None
    until(lambda: plant.retained("furnace/das/status") == "offline")
    until(lambda: plant.metric("bus_up", **FURNACE) == bus_up)
    assert code_of(plant.modbus.read, 1, 0) == (0x0B if bus_up else 0x0A)
    assert code_of(plant.modbus.write, 1, 1, "H", 5) == (0x0B if bus_up else 0x0A)
    assert plant.modbus.read(1, 0x4000) == 4
    assert plant.metric("device_up", **FURNACE) == 0
    assert plant.metric("point_value", **FURNACE) is None
    assert (plant.get("/healthz"), plant.get("/readyz")) == ("ok\n", "ready\n")
    assert code_of(plant.modbus.read, 2, 0, "f") is None


def test_a_silent_node(plant):
    timeouts = plant.metric("link_errors_total", kind="timeout", device="das", **FURNACE)
    plant.order("furnace", "silence das")
    assert_offline(plant, bus_up=1)
    assert plant.metric("link_errors_total", kind="timeout", **FURNACE) >= timeouts + 3
    plant.order("furnace", "resume das")


def test_a_removed_port(plant):
    plant.order("furnace", "unplug")
    assert_offline(plant, bus_up=0)
    plant.bridge.wait_for("furnace.port does not exist")
    plant.order("furnace", "plug")


def test_a_killed_adapter(plant):
    restarts = plant.metric("adapter_restarts_total", **FURNACE)
    plant.order("furnace", "silence das")  # so that the new process cannot hide the outage
    os.kill(plant.adapter_pid("furnace"), signal.SIGKILL)
    plant.bridge.wait_for("was ended by SIGKILL")
    assert_offline(plant, bus_up=1)
    assert plant.metric("adapter_restarts_total", **FURNACE) == restarts + 1
    plant.order("furnace", "resume das")


def test_a_frozen_adapter(plant):
    restarts = plant.metric("adapter_restarts_total", **FURNACE)
    frozen, seen = plant.adapter_pid("furnace"), len(plant.mqtt.on(f"{BASE}/{HEATER}"))
    os.kill(frozen, signal.SIGSTOP)
    plant.order("furnace", "silence das")

    assert code_of(plant.modbus.write, 1, 1, "H", 777) in (0x0A, 0x0B)

    until(lambda: not is_running(frozen))
    assert_offline(plant, bus_up=1)
    qualities = [state["quality"] for state in plant.mqtt.on(f"{BASE}/{HEATER}")[seen:]]
    assert qualities[-2:] == ["stale", "offline"]
    assert plant.metric("adapter_restarts_total", **FURNACE) == restarts + 1
    plant.order("furnace", "resume das")
    assert_healthy(plant, 150)
    assert "das: dac = 777" not in plant.simulators["furnace"].lines


def test_a_restarted_broker(plant):
    plant.broker.stop()
    until(lambda: plant.metric("mqtt_connected") == 0)
    plant.order("furnace", "adc das 4 300")
    until(lambda: mbpoll(plant.modbus_port, 1, 0) == [300])
    plant.modbus.write(1, 1, "H", 301)
    plant.mqtt.latest.clear()

    plant.broker.start()

    plant.wait_for(HEATER, value=300)
    plant.wait_for(LEVEL, value=301, quality="assumed")
    assert plant.command(LEVEL, 302)["outcome"] == "confirmed"
    assert plant.metric("mqtt_connected") == 1


def test_a_killed_bridge_leaves_its_will_and_no_process_and_replays_no_write(tmp_path):
    with Plant(tmp_path, BUSES) as plant:
        assert_healthy(plant, 100)
        plant.modbus.write(1, 1, "H", 55)
        until(lambda: b"pbus:555" in (plant.state_dir / "fieldbridge.sqlite-wal").read_bytes())
        adapters = [plant.adapter_pid("furnace"), plant.adapter_pid("kiln")]
        os.kill(adapters[0], signal.SIGSTOP)

        plant.kill()

        until(lambda: plant.retained("status") == "offline")
        until(lambda: not any(map(is_running, adapters)))
        plant.order("furnace", "silence das")
        seen = len(plant.mqtt.messages)
        plant.start()
        until(lambda: plant.retained("status") == "online")
        since = [(topic, text) for topic, text, _ in plant.mqtt.messages[seen:]]
        before_online = dict(since[: since.index((f"{BASE}/status", "online"))])
        assert json.loads(before_online[f"{BASE}/{HEATER}"])["value"] is None
        plant.order("furnace", "resume das")
        plant.wait_for(LEVEL, value=55, quality="assumed")
        assert plant.simulators["furnace"].lines.count("das: dac = 55") == 1


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_clean_stop_leaves_nothing_that_looks_alive(tmp_path, number):
    with Plant(tmp_path, BUSES) as plant:
        assert_healthy(plant, 100)
        adapters = plant.bridge.children().values()

        assert plant.bridge.stop(number) == 0

        assert not any(map(is_running, adapters))
        late = Subscriber(plant.broker.port)
        until(lambda: len(late.latest) == 7)
        late.close()
        del late.latest[f"{BASE}/heartbeat"]  # Its time tells its age.
        assert all("offline" in text for text in late.latest.values())
