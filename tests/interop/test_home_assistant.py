"""The five-bus demo in a real Home Assistant, through Mosquitto.

It is one test, told in steps, because each boot of Home Assistant is slow.
"""

import json
import math

import pytest
from ruamel.yaml import YAML

from bridge.config.planning import device_class_tables
from bridge.config.planning.profiles import SHIPPED
from tests.support.bridge_fixture import BASE, Plant
from tests.support.home_assistant import HomeAssistant, find_python
from tests.support.processes import fieldbridge
from tests.support.waiting import until

AWKWARD = 'Fürnace "2" {{ 1 / 0 }}'
# What the demo has no example of. Its own buses stay as they are shipped.
BENCH = {
    "protocol": "pbus",
    "timeout": "500ms",
    "devices": {
        "rig": {
            "name": AWKWARD,
            "address": 7,
            "poll": "200ms",
            "points": {
                "level": {"source": "adc.0", "valid": [0, 3000], "name": f"Level of {AWKWARD}"},
                "high": {"formula": "level > 1000", "device_class": "problem"},
                "heard": {"source": "link.online"},
                "silence": {"source": "link.age"},
                "silent": {"formula": "silence > 3600"},
                "drive": {
                    "source": "dac",
                    "writable": True,
                    "scale": 1e-4,
                    "max": 0.4,
                    "step": 3e-4,
                },
                "spare": {"source": "adc.1", "unit": "kWh"},
            },
        }
    },
}
NEIGHBOUR = {"identifiers": ["neighbour"], "name": "Neighbour"}
POWER, PUMP = "furnace/das/power_level", "water/reservoir/pump_1"
VENT, LEVEL = "greenhouse/vent/opening", "bench/rig/level"


def uid(path):
    return f"{BASE}/{path}"


@pytest.mark.timeout(600)
def test_the_demo_lives_its_whole_life_in_home_assistant(tmp_path):
    find_python()
    demo = YAML(typ="safe", pure=True).load(SHIPPED / "sites" / "demo.yaml")
    buses = {key: {k: bus[k] for k in bus if k != "port"} for key, bus in demo["buses"].items()}
    site = json.dumps(buses | {"bench": BENCH})
    with (
        Plant(tmp_path, site) as plant,
        HomeAssistant(tmp_path / "home-assistant", plant.broker.port) as home,
    ):
        plant.bridge.stop()
        print("Home Assistant", home.ask("version"))
        load_platforms_one_by_one(plant, home)
        plant.blocks["mqtt"]["home_assistant"] = True
        plant.write_site()
        plant.start()
        for step in (
            the_classes_are_those_that_it_knows,
            every_point_has_its_entity_with_its_state_and_unit,
            entities_have_the_kind_and_class_that_suit_them,
            every_device_is_under_the_bridge_with_its_link_health,
            a_switch_and_a_number_reach_the_device,
            an_output_that_cannot_be_read_back_is_assumed,
            an_event_fires,
            a_bad_value_makes_only_its_own_point_unavailable,
            a_dead_device_goes_unavailable_and_returns,
            a_reload_removes_a_point_and_changes_another,
            the_bridge_is_killed_and_returns_without_a_device,
            home_assistant_restarts_and_is_told_everything_again,
            purge_leaves_nothing,
        ):
            print(step.__name__)
            step(plant, home)
            assert home.complaints == []


def load_platforms_one_by_one(plant, home):
    """2025.4 may warn of a race in its own code when discovery has it load two at once."""
    for platform, extra in {
        "sensor": {},
        "binary_sensor": {},
        "switch": {"command_topic": "neighbour/set"},
        "number": {"command_topic": "neighbour/set"},
        "event": {"event_types": ["ring"]},
    }.items():
        topic = f"homeassistant/{platform}/neighbour/config"
        config = {"unique_id": platform, "state_topic": "neighbour", "device": NEIGHBOUR, **extra}
        plant.mqtt.publish(topic, json.dumps(config), retain=True)
        home.wait_for(platform, state="unknown")
        plant.mqtt.publish(topic, "", retain=True)
        until(lambda: home.entities() == {})


def the_classes_are_those_that_it_knows(plant, home):
    theirs, ours = home.ask("tables"), device_class_tables.QUANTITIES
    for unit, suggested in device_class_tables.CLASS_OF_UNIT.items():
        assert unit in theirs["units"][suggested]
        assert unit in theirs["number_units"][suggested]
    known = {*ours, *device_class_tables.TEXT_CLASSES}
    booleans = {*device_class_tables.BINARY_SENSOR_CLASSES, *device_class_tables.SWITCH_CLASSES}
    assert set(theirs["sensor"]) <= known
    assert set(theirs["boolean"]) <= booleans
    is_newest = home.ask("version").startswith("2026.12.")
    for name, units in theirs["units"].items():
        spelt = {unit and device_class_tables.usual_spelling(unit) for unit in units}
        assert spelt == set(ours[name].units) if is_newest else spelt <= set(ours[name].units), name
    for name in ours.keys() & theirs["state_classes"].keys():
        assert set(ours[name].state_classes) <= set(theirs["state_classes"][name]), name
    assert not is_newest or (known, booleans) == (set(theirs["sensor"]), set(theirs["boolean"]))


def shows(entity, point):
    value = point["value"]
    if value is None:
        available = point["quality"] == "unknown" or entity["platform"] in ("switch", "number")
        return entity["state"] == ("unknown" if available else "unavailable")
    if isinstance(value, bool):
        return entity["state"] == ("on" if value else "off")
    if isinstance(value, str) or entity["state"] in (None, "unknown", "unavailable"):
        return entity["state"] == value
    return math.isclose(float(entity["state"]), value)


def every_point_has_its_entity_with_its_state_and_unit(plant, home):
    listed = json.loads(plant.get("/api/v1/points"))["points"]
    waiting = {f"{each['bus']}/{each['device']}/{each['point']}" for each in listed}
    assert len({path.split("/")[0] for path in waiting}) == 6
    # These have no value until someone writes, presses a button, or the grid misbehaves.
    idle = {"power_level", "drive", "led", "opening", "speed", "button"}
    idle |= {"last_event", "last_event_id", "last_event_duration"}

    def all_have_agreed():
        # Values keep moving, so each point has to agree with MQTT at some moment.
        entities = home.entities()
        for path in sorted(waiting):
            entity, point = entities[uid(path)], plant.point(path)
            if shows(entity, point) and (point["value"] is not None or path.split("/")[2] in idle):
                assert entity.get("unit_of_measurement") == point["unit"], path
                waiting.remove(path)
        if waiting:
            raise KeyError({path: (entities[uid(path)], plant.point(path)) for path in waiting})
        return True

    until(all_have_agreed, patience=120)


def entities_have_the_kind_and_class_that_suit_them(plant, home):
    entities = home.entities()
    for path, expected in {
        "furnace/das/heater_voltage": ("sensor", "voltage", "measurement"),
        "furnace/das/temperature": ("sensor", "temperature", "measurement"),
        "greenhouse/beds/difference": ("sensor", None, "measurement"),
        "substations/kitchen/energy_import": ("sensor", "energy", "total_increasing"),
        "bench/rig/spare": ("sensor", "energy", "total_increasing"),
        "bench/rig/high": ("binary_sensor", "problem", None),
        "incomer/meter/firmware": ("sensor", None, None),
        "incomer/meter/event": ("event", None, None),
        "water/well/pump_1": ("switch", None, None),
        "water/well/pump_2": ("binary_sensor", None, None),
        POWER: ("number", None, None),
    }.items():
        found = tuple(map(entities[uid(path)].get, ("platform", "device_class", "state_class")))
        assert found == expected, path
    for path, limits in {POWER: (0, 4095, 1), "bench/rig/drive": (0, 0.4, 0.0012)}.items():
        assert tuple(map(entities[uid(path)].get, ("min", "max", "step"))) == limits
    level = entities[uid(LEVEL)]
    assert (level["device"], level["name"]) == (AWKWARD, f"Level of {AWKWARD}")


def every_device_is_under_the_bridge_with_its_link_health(plant, home):
    assert home.wait_for(uid("status"), state="on", device="Fieldbridge test")["via"] is None
    for bus, keys in plant.buses.items():
        for device in keys["devices"]:
            own = ("heard", "silence") if bus == "bench" else ("status", "status/age")
            link, age, errors = (uid(f"{bus}/{device}/{key}") for key in (*own, "status/errors"))
            home.wait_for(link, state="on", category="diagnostic", via="Fieldbridge test")
            for each in (age, errors):
                assert float(home.wait_for(each, category="diagnostic")["state"]) >= 0
    assert uid("bench/rig/status") not in home.entities()


def a_switch_and_a_number_reach_the_device(plant, home):
    home.call("number.set_value", uid(POWER), value=1234)
    plant.simulators["furnace"].wait_for("dac = 1234")
    home.wait_for(uid(POWER), state="1234")

    home.wait_for(uid(PUMP), state="off")
    home.call("switch.turn_on", uid(PUMP))
    assert "assumed_state" not in home.wait_for(uid(PUMP), state="on")
    assert "A.0" in " ".join(plant.order("water", "relays reservoir"))


def an_output_that_cannot_be_read_back_is_assumed(plant, home):
    home.call("number.set_value", uid(VENT), value=40)
    home.wait_for(uid(VENT), state="40", assumed_state=True, quality="assumed")

    # Home Assistant shows such a command at once, so the bridge must take back one that it rejects.
    drive = "bench/rig/drive"
    home.call("number.set_value", uid(drive), value=0.003)
    plant.wait_for(drive, value=0.003)
    home.call("number.set_value", uid(drive), value=0.0031)
    until(lambda: plant.results(drive)[-1]["outcome"] == "rejected")
    until(lambda: home.entities()[uid(drive)]["state"] == "0.003", patience=30)


def an_event_fires(plant, home):
    plant.order("incomer", "calm meter")
    plant.order("incomer", "interruption meter")
    until(lambda: "interruption" in [each["event_type"] for each in plant.events("incomer/meter")])
    assert home.wait_for(uid("incomer/meter/event"))["event_type"]
    plant.order("greenhouse", "press 12 513")
    porch = home.entities()[uid("greenhouse/porch/event")]["entity_id"]
    press = {"entity_id": porch, "high": 2, "low": 1}
    until(lambda: any(each.items() >= press.items() for each in home.ask("fired")))


def a_bad_value_makes_only_its_own_point_unavailable(plant, home):
    plant.order("bench", "adc rig 1 77")
    plant.order("bench", "adc rig 0 4000")
    for path in (LEVEL, "bench/rig/high"):
        home.wait_for(uid(path), state="unavailable")
    home.wait_for(uid("bench/rig/spare"), state="77")

    plant.order("bench", "adc rig 0 2000")
    home.wait_for(uid(LEVEL), state="2000")
    home.wait_for(uid("bench/rig/high"), state="on")


def a_dead_device_goes_unavailable_and_returns(plant, home):
    plant.order("bench", "silence rig")
    plant.order("furnace", "silence das")
    for path in (LEVEL, POWER, "bench/rig/drive", "furnace/das/temperature"):
        home.wait_for(uid(path), state="unavailable")
    for path in ("bench/rig/heard", "bench/rig/silent", "furnace/das/status"):
        home.wait_for(uid(path), state="off")
    until(lambda: int(home.entities()[uid("furnace/das/status/errors")]["state"]) >= 3)

    plant.order("bench", "resume rig")
    plant.order("furnace", "resume das")
    home.wait_for(uid(LEVEL), state="2000")
    home.wait_for(uid("furnace/das/status"), state="on")


def a_reload_removes_a_point_and_changes_another(plant, home):
    points = plant.buses["bench"]["devices"]["rig"]["points"]
    del points["spare"]
    points["drive"]["writable"] = False
    plant.reload()

    until(lambda: uid("bench/rig/spare") not in home.entities())
    home.wait_for(uid("bench/rig/drive"), platform="sensor")
    home.wait_for(uid(LEVEL), state="2000")


def the_bridge_is_killed_and_returns_without_a_device(plant, home):
    plant.kill()
    until(lambda: {each["state"] for each in home.entities().values()} == {"unavailable", "off"})
    assert [key for key, each in home.entities().items() if each["state"] == "off"] == [
        uid("status")
    ]

    del plant.buses["water"]["devices"]["well"]
    plant.write_site()
    assert "Well" in home.ask("devices")
    plant.start()
    home.wait_for(uid(LEVEL), state="2000")
    until(lambda: "Well" not in home.ask("devices"))


def home_assistant_restarts_and_is_told_everything_again(plant, home):
    before = {key: each["entity_id"] for key, each in home.entities().items()}
    home.stop()
    # With nothing retained, only its birth message can bring these back.
    for topic, payload in dict(plant.mqtt.latest).items():
        if payload and ("-bench-rig/" in topic or topic.startswith(uid("bench/"))):
            plant.mqtt.publish(topic, "", retain=True)
    home.start()

    home.wait_for(uid(LEVEL), state="2000")
    home.wait_for(uid(VENT), state="40", assumed_state=True)
    assert {key: each["entity_id"] for key, each in home.entities().items()} == before


def purge_leaves_nothing(plant, home):
    assert plant.bridge.stop() == 0
    assert fieldbridge("purge", plant.site).returncode == 0

    until(lambda: home.entities() == {} and home.ask("devices") == [])
    home.stop()
