"""SPIRAL from a pseudo-terminal to real clients of all three outputs, in two invented dialects."""

import math
from importlib.resources import files

import pytest

from tests.support.bridge_fixture import Plant
from tests.support.modbus import mbpoll
from tests.support.processes import fieldbridge
from tests.support.waiting import until

STATION = """
  protocol: spiral
  baud: 9600
  key_up: 20ms
  rest: 20ms
  timeout: 10s
  devices:
    tank:
      address: 0x1A
      unit_id: {unit}
      poll: 500ms
      stale_after: 30s
      profile: spiral/water-works
      points:
        pump_1: {{writable: true, feedback_timeout: 5s}}
        pump_2: {{writable: true}}
"""
PLAIN = """
  dialect:
    parity: even
    address_digits: 2
    central: 0
    checksum_digits: 2
    analog_request: A
    analog_reply: A{samples}
    digital_request: D
    digital_reply: D{ports}
    relay_write: R{port}{on}{off}
"""
ODD = """
  dialect:
    parity: odd
    address_digits: 3
    hex_case: lower
    central: 0xFFE
    checksum_digits: 4
    analog_request: "?m"
    analog_reply: "{samples}=m"
    digital_request: "?i"
    digital_reply: "[{ports}]"
    relay_write: "!{off}/{on}.{port}"
    relay_reply: "ok{port}"
"""
UNITS = {"plain": 20, "odd": 21, "beside": 22}
BUSES = (
    f"plain:{STATION.format(unit=20)}{PLAIN}"
    f"odd:{STATION.format(unit=21)}{ODD}"
    f"beside:{STATION.format(unit=22)}{ODD}  mode: listen\n"
    "unknown: {protocol: spiral, mode: listen, baud: 1200, key_up: 100ms}"
)
both_dialects = pytest.mark.parametrize("bus", ["plain", "odd"])


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("plant"), BUSES) as running:
        for bus in UNITS:
            running.wait_for(f"{bus}/tank/tank_level", quality="good")
            running.wait_for(f"{bus}/tank/pump_1", quality="good")
        yield running


@pytest.mark.parametrize("bus", UNITS)
def test_one_reading_is_the_same_on_all_three_outputs(plant, bus):
    plant.order(bus, "analog tank 0 2457")
    plant.order(bus, "input tank A.4 on")

    assert plant.wait_for(f"{bus}/tank/tank_level", value=2.5)["unit"] == "m"
    plant.wait_for(f"{bus}/tank/pump_fault", value=True)

    assert mbpoll(plant.modbus_port, UNITS[bus], 0, "4:float") == [2.5]
    assert mbpoll(plant.modbus_port, UNITS[bus], 4, "1") == [1]
    assert plant.metric("point_value", bus=bus, point="tank_level") == 2.5


def test_a_broken_loop_is_invalid_and_not_an_empty_tank(plant):
    plant.order("plain", "analog tank 0 819")
    plant.wait_for("plain/tank/tank_level", value=0, quality="good")
    plant.wait_for("plain/tank/level_loop_broken", value=False)

    plant.order("plain", "analog tank 0 12")

    plant.wait_for("plain/tank/tank_level", value=None, quality="invalid")
    plant.wait_for("plain/tank/level_loop_broken", value=True)
    assert math.isnan(plant.modbus.read(20, 0, "f"))
    assert plant.metric("point_value", bus="plain", point="tank_level") is None


@both_dialects
def test_coils_written_together_switch_together_and_their_feedback_follows(plant, bus):
    plant.order(bus, "restart tank")
    plant.order(bus, "relay tank A.7 on")

    mbpoll(plant.modbus_port, UNITS[bus], 100, "0", 1, 1)

    plant.wait_for(f"{bus}/tank/pump_1", value=True, quality="good")
    plant.wait_for(f"{bus}/tank/pump_2", value=True, quality="good")
    assert "tank: relays on: A.0 A.1 A.7" in plant.order(bus, "relays tank")


@pytest.mark.parametrize(("bus", "first"), [("plain", "sent"), ("odd", "confirmed")])
def test_a_pump_that_does_not_start_is_not_shown_as_running(plant, bus, first):
    pump = f"{bus}/tank/pump_1"
    plant.order(bus, "input tank A.0 off")
    plant.wait_for(pump, value=False)
    try:
        result = plant.command(pump, True)

        assert result["outcome"] == first
        (second,) = until(lambda: [r for r in plant.results(pump) if r["id"] == result["id"]][1:])
        assert second["outcome"] == "failed"
        assert plant.point(pump)["value"] is False
    finally:
        plant.order(bus, "input tank A.0 free")


def test_a_sent_write_is_confirmed_by_its_feedback(plant):
    pump = "plain/tank/pump_2"
    level = not plant.point(pump)["value"]

    result = plant.command(pump, level)

    (second,) = until(lambda: [r for r in plant.results(pump) if r["id"] == result["id"]][1:])
    assert (result["outcome"], second["outcome"]) == ("sent", "confirmed")


@both_dialects
def test_noise_and_unsolicited_frames_are_counted(plant, bus):
    plant.order(bus, "squelch 1")
    plant.order(bus, "report tank digital")

    until(lambda: plant.metric("link_errors_total", bus=bus, kind="framing"))
    until(lambda: plant.metric("spiral_unsolicited_frames_total", bus=bus, device="tank"))
    plant.order(bus, "squelch 0")
    assert plant.metric("spiral_aborted_transmissions_total", bus=bus) == 0


def test_a_listener_rejects_writes_and_asks_nothing(plant):
    assert plant.command("beside/tank/pump_1", True)["outcome"] == "rejected"
    assert plant.metric("requests_total", bus="beside") == 0
    assert "tank: relays on: none" in plant.order("beside", "relays tank")


def test_a_listener_without_a_dialect_logs_what_fits(plant):
    plant.bridge.wait_for("parity: even, checksum_digits: 2, address_digits: 2, central: 0x00)")
    plant.simulators["unknown"].wait_for("invented")


def test_check_refuses_a_central_without_a_dialect_and_passes_the_example(tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text("version: 1\nbuses:\n  water: {protocol: spiral, port: /dev/ttyS9}\n")

    refused = fieldbridge("check", site)

    assert refused.returncode == 1
    assert "site.yaml:3: water: the key dialect is missing" in refused.stdout + refused.stderr
    assert fieldbridge("check", files("mappings") / "sites/spiral.yaml").returncode == 0
