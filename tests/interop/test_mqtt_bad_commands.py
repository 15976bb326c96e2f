"""Commands that must not reach the bus, through Mosquitto."""

import json
import time

import pytest

from tests.support.access_rules import FURNACE, POWER, POWER_REGISTER, reaching_the_node
from tests.support.bridge_fixture import BASE, Plant
from tests.support.waiting import until

RATE = 20
SET = f"{BASE}/{POWER}/set"
NAME = 'Süd "1" {{ 7 * 7 }}'
MORE = f"""
        odd: {{source: adc.0, name: {json.dumps(NAME)}, unit: {json.dumps(NAME[:10])}}}
locked:
  protocol: pbus
  read_only: true
  port: absent.port
  devices:
    das: {{address: 5, points: {{level: {{source: dac, writable: true}}}}}}
"""
BAD = {
    b"4096": "4096 is above the maximum, 4095",
    b"-1": "-1 is below the minimum, 0",
    b"nan": "expected a finite number",
    b"1e999": "expected a finite number",
    b'{"value": Infinity}': "expected a finite number",
    b'{"value": 1' + b"0" * 400 + b"}": "expected a finite number",
    b"12 V": "expected a finite number",
    b"ON": "expected a number",
    b"\xff\xfe1\0": "the command is not UTF-8",
    b'{"value": 1': "the command is not JSON",
    b'{"value": 1, "value": 2}': "a key is given twice",
    b'{"value": ' + b"[" * 1000: "the command is not JSON",
    b'{"value": 1, "id": "\\ud800"}': "the command is not JSON",
    b'{"value": null}': "the value must be a number",
    b'{"value": [1]}': "the value must be a number",
    b'{"valve": 1}': "expected the key value",
    b"1" + b" " * 1_000_000: "the command is larger than 1024 bytes",
}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    mqtt = {"version": 5, "command_rate": RATE}
    with Plant(tmp_path_factory.mktemp("plant"), FURNACE + MORE, mqtt=mqtt) as running:
        running.wait_for("furnace/das/heater_voltage", quality="good")
        yield running


def sent_during(plant, action):
    def write(value):
        plant.modbus.write(1, POWER_REGISTER, "H", value)

    return reaching_the_node(plant, action, write)


def result_of(plant, payload, path=POWER, retain=False):
    until(lambda: plant.retained("status") == "online")
    earlier = len(plant.results(path))
    plant.mqtt.publish(f"{BASE}/{path}/set", payload, retain)
    return until(lambda: plant.results(path)[earlier:])[0]


def test_a_bad_command_is_rejected_with_its_reason_and_reaches_no_bus(plant):
    start = len(plant.bridge.lines)

    def send_all():
        for payload, reason in BAD.items():
            result = result_of(plant, payload)
            assert result["outcome"] == "rejected"
            assert reason in result["reason"]

    assert sent_during(plant, send_all) == []
    plant.bridge.wait_for(f"{POWER} = 4094", start)
    assert sum(" by mqtt: rejected: " in line for line in plant.bridge.lines[start:]) == len(BAD)


@pytest.mark.parametrize(
    ("path", "reason"),
    [
        ("furnace/das/heater_voltage", "the point is not writable"),
        ("locked/das/level", "the bus is read-only"),
        ("furnace/das/{{ é }}", "there is no such point"),
        ("//", "there is no such point"),
    ],
)
def test_a_command_for_no_writable_point_is_rejected(plant, path, reason):
    result = result_of(plant, json.dumps({"value": 1, "id": NAME}), path)

    assert result == {"id": NAME, "outcome": "rejected", "reason": reason, "final": True}


def test_names_and_units_stay_text(plant):
    assert plant.wait_for("furnace/das/odd", quality="good")["unit"] == NAME[:10]
    assert plant.metric("point_value", point="odd", unit=NAME[:10]) is not None
    assert NAME in [row["name"] for row in json.loads(plant.get("/api/v1/points"))["points"]]


def test_mqtt_5_refuses_a_command_with_the_retain_flag_even_live(plant):
    def send():
        assert result_of(plant, "77", retain=True)["reason"] == (
            "a retained command is never carried out"
        )
        plant.mqtt.publish(SET, "", retain=True)

    assert sent_during(plant, send) == []
    assert plant.metric("mqtt_dropped_total", kind="retained_command") == 1


def test_a_flood_is_refused_past_the_rate_and_polling_goes_on(plant):
    plant.order("furnace", "adc das 4 1000")
    plant.wait_for("furnace/das/heater_voltage", value=11.8)
    earlier, began, sent = len(plant.results(POWER)), time.monotonic(), 0

    def flood_until_a_new_reading_shows():
        nonlocal sent
        for _ in range(200):
            plant.mqtt.client.publish(SET, str(sent % 4000))
            sent += 1
        if sent == 400:
            plant.order("furnace", "adc das 4 2000")
        until(lambda: len(plant.results(POWER)) - earlier >= sent - 2 * RATE)
        return plant.point("furnace/das/heater_voltage")["value"] == 21.6

    until(flood_until_a_new_reading_shows)

    until(lambda: len(plant.results(POWER)) - earlier == sent)
    results = plant.results(POWER)[earlier:]
    refused = sum(each["reason"] == f"more than {RATE} commands a second" for each in results)
    assert 0 < sent - refused <= RATE * (1 + time.monotonic() - began)
    until(lambda: plant.command(POWER, 1)["outcome"] == "confirmed")


def test_mqtt_3_refuses_a_stored_command_and_allow_write_turns_all_off(tmp_path):
    with Plant(tmp_path, FURNACE, http=None) as plant:

        def send():
            plant.bridge.stop()
            until(lambda: plant.retained("status") == "offline")
            plant.mqtt.publish(SET, "77", retain=True)
            plant.blocks["mqtt"] |= {"allow_write": False}
            plant.write_site()
            plant.start("--log-format", "json")
            plant.wait_for("furnace/das/heater_voltage", quality="good")
            (stored,) = until(lambda: plant.results(POWER))
            assert stored["reason"] == "a retained command is never carried out"
            assert plant.command(POWER, 78)["reason"] == "commands over MQTT are turned off"

        until(lambda: plant.retained("status") == "online")
        assert sent_during(plant, send) == []
        line = json.loads(plant.bridge.wait_for("turned off"))
        facts = [line[key] for key in ("logger", "origin", "point", "value", "outcome")]
        assert facts == ["audit", "mqtt", POWER, 78, "rejected"]
