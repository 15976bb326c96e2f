"""Values that could not work are refused, with the cause."""

import pytest

from tests.support.deployment import EXAMPLES, load, template

GOOD = load(EXAMPLES["real-serial"])["instances"][0]


def edited(old, new):
    assert old in GOOD["site"]
    return {"site": GOOD["site"].replace(old, new)}


def refusal(values, **options):
    result = template(values, **options)
    assert result.returncode
    return result.stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"replicas": 2}, "replicas"),
        ({"name": "Furnace_1"}, "name"),
        ({"site": {"version": 1}}, "site"),
        ({"simulate": "yes"}, "simulate"),
        ({"listen": {"modbus": 502}}, "modbus"),
        ({"modbusService": {"type": "Headless"}}, "type"),
        ({"state": {"size": "1GB"}}, "size"),
        ({"secretEnv": {"MQTT_PASSWORD": "hunter2"}}, "MQTT_PASSWORD"),
        ({"files": {"site.yaml": ""}}, "site.yaml"),
        ({"networkPolicy": {"modbusFrom": [{}]}}, "modbusFrom"),
    ],
)
def test_the_schema_refuses(change, cause):
    said = refusal({"instances": [GOOD | change]})
    assert "schema" in said
    assert cause in said


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"node": ""}, "so set node"),
        ({"serial": {"hostDevices": True}}, "needs serial.groups"),
        ({"serial": {}}, "the pod cannot open /host/dev/serial"),
        (edited("/host/dev/", "/dev/"), "must begin with /host/dev/"),
        ({"site": "sites/furnace.yaml"}, "site is not the text of a site file"),
        ({"site": "version: 1"}, "the site has no buses"),
        (edited("\n  listen: ${HTTP_LISTEN}", " true"), "http must be a block of keys"),
        (edited("http:\n  listen: ${HTTP_LISTEN}\n", ""), "http.listen must be ${HTTP_LISTEN}"),
        (edited("${MODBUS_LISTEN}", "127.0.0.1:5020"), "modbus.listen must be ${MODBUS_LISTEN}"),
        (edited("${STATE_DIRECTORY}", "state"), "state_dir must be ${STATE_DIRECTORY}"),
        (edited("${MQTT_PASSWORD}", "hunter2"), "mqtt.password must be ${NAME}"),
        (edited("mqtt:\n", "sparkplug: {password: hunter2}\nmqtt:\n"), "sparkplug.password must"),
        (edited("pbus\n", "pbus\n    password: hunter2\n"), "buses.furnace.password must be"),
        ({"secretEnv": {}}, "with that NAME in secretEnv"),
        ({"listen": {"http": 5020}}, "the same port twice"),
        ({"modbusService": {"nodePort": 30502}}, "needs the type NodePort"),
    ],
)
def test_an_instance_that_could_not_work_is_refused(change, cause):
    said = refusal({"instances": [GOOD | change]})
    assert "instance furnace: " in said
    assert cause in said
    assert "hunter2" not in said


def test_two_instances_share_no_name_and_no_state():
    first = GOOD | {"state": {"existingClaim": "old"}}
    renamed = edited("name: furnace", "name: kiln")
    for second, shared in (
        (GOOD | renamed, "the name furnace"),
        (GOOD | {"name": "kiln"}, "the site name furnace"),
        (first | renamed | {"name": "kiln"}, "the state claim old"),
    ):
        assert f"already has {shared}" in refusal({"instances": [first, second]})


def test_two_instances_are_not_one_edge_node():
    first = GOOD | edited("mqtt:\n", "sparkplug: {group: plant, node: hall}\nmqtt:\n")
    second = first | {"name": "kiln", "site": first["site"].replace("name: furnace", "name: kiln")}
    assert "already has the edge node plant/hall" in refusal({"instances": [first, second]})


def test_a_release_needs_an_instance_and_a_name_that_services_can_have():
    assert "instances" in refusal({"instances": []})
    assert "replicaCount" in refusal({"replicaCount": 2})
    assert "cannot name a Service" in refusal({}, release="a" * 53)
