"""The meter, from a pseudo-terminal to Modbus, MQTT, /metrics, COMTRADE and the command line."""

import json
import os
from datetime import datetime

import comtrade
import pytest

from tests.support.bridge_fixture import Plant
from tests.support.modbus import mbpoll
from tests.support.processes import fieldbridge
from tests.support.waiting import until

INCOMER = """
incomer:
  protocol: pqm
  timeout: 2s
  devices:
    meter: {unit_id: 40, profile: pqm/invented-example, poll: 200ms, debug_log: true}
"""
VOLTAGE = "incomer/meter/voltage_a"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("plant"), INCOMER) as running:
        running.order("incomer", "calm meter")
        running.wait_for(VOLTAGE, quality="good")
        yield running


def test_one_reading_is_the_same_on_all_three_outputs(plant):
    plant.order("incomer", "result meter 0 float32 218.5")

    assert plant.wait_for(VOLTAGE, value=218.5)["unit"] == "V"
    assert mbpoll(plant.modbus_port, 40, 0, "4:float") == [218.5]
    assert plant.metric("point_value", point="voltage_a") == 218.5
    plant.wait_for("incomer/meter/firmware", value="SW 2.3 HW 1.1")
    plant.wait_for("incomer/meter/supply", value=5.012)
    assert abs(plant.metric("pqm_clock_drift_seconds", device="meter")) < 5


def test_a_debug_message_reaches_the_log(plant):
    plant.order("incomer", "debug meter PLL locked")

    assert "incomer" in plant.bridge.wait_for("meter says: PLL locked")


def test_a_swell_is_published_and_its_waveform_opens_as_comtrade(plant):
    plant.order("incomer", "swell meter")

    def newest(kind):
        found = [e for e in plant.events("incomer/meter") if kind == (e["event_type"], e["type"])]
        return found and found[-1]

    swell, waveform = until(lambda: newest(("swell", 2))), until(lambda: newest(("waveform", 2)))
    record = comtrade.load(waveform["file"])
    assert (waveform["event_id"], waveform["complete"]) == (swell["event_id"], True)
    assert record.trigger_timestamp == datetime.fromisoformat(swell["time"].removesuffix("Z"))
    peaks = [max(channel) for channel in record.analog]
    assert peaks.pop(swell["phase"] - 1) == pytest.approx(1.18 * peaks[0], rel=0.01)
    assert plant.metric("pqm_waveform_frames_total") >= 3
    assert plant.modbus.read(40, 220, "I") == swell["event_id"]


def test_a_hung_meter_goes_offline_and_returns_after_a_restart(plant):
    plant.order("incomer", "hang meter")
    assert plant.wait_for(VOLTAGE, quality="offline")["value"] is None

    plant.order("incomer", "restart meter")
    plant.wait_for(VOLTAGE, quality="good")


def test_a_refused_password_is_remembered_between_commands_and_written_nowhere(tmp_path):
    new = tmp_path / "new.json"
    new.write_text(json.dumps({"version": 1, "kind": "event", "words": [850, 1100, 100, 20]}))
    with Plant(tmp_path, INCOMER, mqtt=None) as plant:

        def change(password):
            environment = os.environ | {"FIELDBRIDGE_PQM_PASSWORD": password}
            words = ("pqm", "parameters", "set", plant.site, "event", new, "--yes")
            done = fieldbridge(*words, env=environment, cwd=tmp_path)
            assert password[2:] not in done.stdout + done.stderr
            return done.stdout + done.stderr

        assert "stop it first" in change("0xC0DEF00D")
        plant.bridge.stop()
        assert "wrong password" in change("0xC0DEF00D")
        assert "has refused this password" in change("3235835917")
        assert "verified by reading back" in change("0x12345678")
        assert "wrong passwords 1," in plant.order("incomer", "told meter")[-1]

    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    for secret in (b"\xc0\xde\xf0\x0d", b"c0def00d", b"3235835917", b"12345678", b"305419896"):
        assert secret not in stored
