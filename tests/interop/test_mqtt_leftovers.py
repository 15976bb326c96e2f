"""What a real broker retains as a site changes, with and without Home Assistant's discovery."""

import json
import signal

import pytest

from tests.support.bridge_fixture import BASE, Plant
from tests.support.mqtt import Subscriber, retained
from tests.support.processes import fieldbridge
from tests.support.waiting import until

BUSES = """
line:
  protocol: pbus
  port: /nonexistent/line
  devices:
    a: {address: 1, points: {kept: {source: adc.0}, gone: {source: adc.1}, set: {source: adc.2}}}
    b: {address: 2, points: {out: {source: dac, writable: true}}}
"""
ON = {"home_assistant": True}
NODE = "fieldbridge-test"
GOOD = '{"value":1,"quality":"good","time":null,"unit":null}'
# A bridge called test-2, one nested below ours, and a user's notes.
FOREIGN = {
    "fieldbridge/test-2/line/a/gone": GOOD,
    "fieldbridge/test-2/line/b/status": "online",
    "homeassistant/sensor/fieldbridge-test--2-line-a/gone/config": "{}",
    "homeassistant/sensor/fieldbridge-test-inner-line-a/gone/config": "{}",
    "homeassistant/sensor/fieldbridge-test/config": "{}",
    f"{BASE}/inner/status": "online",
    f"{BASE}/inner/status/discovery": "homeassistant",
    f"{BASE}/inner/line/a/gone": GOOD,
    f"{BASE}/line/a/note": "calibrated in May",
}


def own(plant):
    found = retained(plant.broker.port)
    return {topic: text for topic, text in found.items() if topic not in FOREIGN}


def configs(plant, prefix="homeassistant"):
    """By `platform/bus-device/key`."""
    return {
        topic[len(prefix) + 1 : -len("/config")].replace(f"{NODE}-", ""): json.loads(text)
        for topic, text in own(plant).items()
        if topic.startswith(f"{prefix}/")
    }


def announced(plant):
    until(lambda: "number/line-b/out" in configs(plant))
    for topic, payload in FOREIGN.items():
        plant.mqtt.publish(topic, payload, retain=True)


def assert_others_are_untouched(plant):
    assert retained(plant.broker.port).items() >= FOREIGN.items()


def shrink(plant):
    del plant.buses["line"]["devices"]["a"]["points"]["gone"]
    del plant.buses["line"]["devices"]["b"]
    plant.write_site()


def plant_for(directory, mqtt, buses=BUSES, **more):
    return Plant(directory, buses, mqtt=mqtt, **{"modbus": None, "http": None} | more)


SHRUNK_STATES = {
    f"{BASE}/{t}" for t in ("status", "heartbeat", "line/a/status", "line/a/kept", "line/a/set")
}
SHRUNK = SHRUNK_STATES | {
    f"{BASE}/status/discovery",
    f"{BASE}/status/live",
    f"{BASE}/line/a/status/link",
    f"{BASE}/line/a/status/live",
    f"homeassistant/binary_sensor/{NODE}/status/config",
    f"homeassistant/binary_sensor/{NODE}-line-a/status/config",
    f"homeassistant/sensor/{NODE}-line-a/status-age/config",
    f"homeassistant/sensor/{NODE}-line-a/status-errors/config",
    f"homeassistant/sensor/{NODE}-line-a/kept/config",
    f"homeassistant/sensor/{NODE}-line-a/set/config",
}


@pytest.mark.parametrize("how", ["restart", "reload"])
def test_removed_points_and_devices_go_and_those_that_are_only_offline_stay(tmp_path, how):
    with plant_for(tmp_path, ON) as plant:
        announced(plant)
        shrink(plant)
        if how == "reload":
            plant.reload()
        else:
            plant.kill()
            plant.start()

        until(lambda: own(plant).keys() == SHRUNK)
        assert plant.retained("line/a/status") == "offline"
        assert not [t for t, text, _ in plant.mqtt.messages if t in SHRUNK and not text]
        assert_others_are_untouched(plant)
        assert "no such point" not in plant.bridge.text


@pytest.mark.parametrize("version", ["3.1.1", 5])
def test_without_home_assistant_a_removed_point_is_cleared_before_online(tmp_path, version):
    with plant_for(tmp_path, {"version": version}) as plant:
        until(lambda: plant.retained("status") == "online")
        plant.kill()
        until(lambda: plant.retained("status") == "offline")
        plant.mqtt.publish(f"{BASE}/line/a/gone", GOOD, retain=True)
        shrink(plant)
        plant.start()
        until(lambda: plant.retained("status") == "online")

        said = [(topic, text) for topic, text, _ in plant.mqtt.messages][::-1]
        assert said.index((f"{BASE}/status", "online")) < said.index((f"{BASE}/line/a/gone", ""))
        assert own(plant).keys() == SHRUNK_STATES


def test_configs_follow_the_discovery_prefix_and_go_when_it_is_turned_off(tmp_path):
    with plant_for(tmp_path, ON) as plant:
        announced(plant)
        names = configs(plant).keys()

        plant.bridge.stop()
        plant.blocks["mqtt"] |= {"home_assistant_prefix": "house/ha", "allow_write": False}
        plant.write_site()
        plant.start()
        expected = names - {"number/line-b/out"} | {"sensor/line-b/out"}
        until(lambda: configs(plant, "house/ha").keys() == expected and not configs(plant))

        plant.bridge.stop()
        plant.blocks["mqtt"] = {"url": plant.blocks["mqtt"]["url"]}
        shrink(plant)
        plant.start()
        until(lambda: own(plant).keys() == SHRUNK_STATES)
        assert_others_are_untouched(plant)


def test_everything_is_sent_again_after_a_birth_message_and_to_a_new_broker(tmp_path):
    with plant_for(tmp_path, ON) as plant:
        announced(plant)
        everything = own(plant).keys()

        start = len(plant.mqtt.messages)
        plant.mqtt.publish("homeassistant/status", "online")
        repeated = everything - {f"{BASE}/status", f"{BASE}/heartbeat"}
        until(lambda: {t for t, _, _ in plant.mqtt.messages[start:]} >= repeated)

        plant.broker.stop()
        plant.broker.start()
        until(lambda: own(plant).keys() == everything)


def test_purge_clears_one_stopped_bridge_and_nothing_else(tmp_path):
    with plant_for(tmp_path, ON) as plant:
        announced(plant)
        running = fieldbridge("purge", plant.site)
        assert running.returncode == 1
        assert "says online: stop that bridge first" in running.stderr
        assert "lost the broker" not in plant.bridge.text

        plant.bridge.stop()
        plant.mqtt.publish(f"{BASE}/line/b/out/set", "5", retain=True)
        plant.mqtt.publish(f"{BASE}/status", "online", retain=True)
        before = own(plant)
        plant.blocks["name"] = "renamed"
        plant.write_site()
        *listed, total = fieldbridge(
            "purge", plant.site, "--name", "test", "--dry-run"
        ).stdout.splitlines()
        assert set(listed) == before.keys() == own(plant).keys()
        assert total.startswith(f"would clear {len(before)} retained topics of {BASE} on mqtt://")

        done = fieldbridge("purge", plant.site, "--name", "test", "--force")
        assert done.stdout.startswith(f"cleared {len(before)} retained topics")
        assert retained(plant.broker.port) == FOREIGN


def test_purge_says_so_when_the_broker_keeps_the_topics_or_is_not_there(tmp_path):
    rules = tmp_path / "rules"
    rules.write_text("topic readwrite #\n")
    with plant_for(tmp_path, {"refresh": "100ms"}, broker_config=f"acl_file {rules}") as plant:
        until(lambda: plant.retained("status") == "online")
        outrun = fieldbridge("purge", plant.site, "--force")
        assert (outrun.returncode, outrun.stdout) == (1, "")
        assert "the broker still has" in outrun.stderr

        plant.bridge.stop()
        rules.write_text("topic read #\n")
        plant.broker.process.send_signal(signal.SIGHUP)
        plant.broker.process.wait_for("Reloading config")

        refused = fieldbridge("purge", plant.site)
        assert (refused.returncode, refused.stdout) == (1, "")
        assert "check its access rules" in refused.stderr

        plant.broker.stop()
        absent = fieldbridge("purge", plant.site)
        assert absent.returncode == 1
        assert absent.stderr == f"error: {plant.blocks['mqtt']['url']}: Connection refused\n"
        assert "--name: expected" in fieldbridge("purge", plant.site, "--name", "#").stderr


def test_ten_thousand_points_come_and_go_through_mosquittos_default_queue(tmp_path):
    points = {f"p{number}": {"source": "adc.0"} for number in range(1000)}
    devices = {f"d{number}": {"address": number + 1, "points": points} for number in range(10)}
    buses = {"line": {"protocol": "pbus", "port": "/nonexistent/line", "devices": devices}}
    with plant_for(
        tmp_path, ON, json.dumps(buses), broker_config="max_queued_messages 1000"
    ) as plant:
        plant.mqtt.close()
        last = Subscriber(plant.broker.port, f"homeassistant/sensor/{NODE}-line-d9/p999/config")
        until(lambda: last.latest)
        last.close()
        plant.kill()

        plant.buses["line"]["devices"] = {"d4": {"address": 5, "points": {"p7": points["p7"]}}}
        plant.write_site()
        plant.start()
        # All but one point, and the three diagnostics of nine devices.
        plant.bridge.wait_for("entities removed from Home Assistant: 10026")
        until(lambda: len(own(plant)) == 13)
