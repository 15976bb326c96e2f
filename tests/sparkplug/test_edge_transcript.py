"""One life of an edge node, as its packets show it. `test_tck_table.py` maps the rules to these."""

import itertools
import json
import subprocess
import time
from types import SimpleNamespace

import pytest

from tests.support import sparkplug
from tests.support.mqtt import Mosquitto
from tests.support.mqtt_tap import CONNECT, DISCONNECT, SUBSCRIBE, Tap
from tests.support.peers import need
from tests.support.sparkplug import BOOLEAN, DOUBLE, INT32, INT64, STRING, Client, Edge
from tests.support.waiting import until

POINTS = {
    "level": {"source": "n", "unit": "bar", "name": "Level of tank 1", "stale_after": "never"},
    "ranged": {"source": "n.2", "valid": [0, 10], "stale_after": "never"},
    "running": {"source": "b", "stale_after": "never"},
    "firmware": {"source": "t", "stale_after": "never"},
    "brief": {"source": "n.3", "stale_after": "1ms"},
    "out": {"source": "dac", "writable": True},
}
TAHU = """
const tahu = require("sparkplug-payload").get("spBv1.0");
const plain = (key, value) => (value && value.toNumber ? value.toNumber() : value);
const given = JSON.parse(require("fs").readFileSync(0));
const decoded = given.map((hex) => tahu.decodePayload(Buffer.from(hex, "hex")));
console.log(JSON.stringify(decoded, plain));
"""


@pytest.fixture(scope="module", params=[5, "3.1.1"])
def life(request, tmp_path_factory):
    directory, began = tmp_path_factory.mktemp("edge"), time.time()
    with Mosquitto(directory) as broker, Tap(broker.port) as tap, Client(broker.port) as host:
        tap.to_broker.clear()
        with Edge(directory / "edge", tap.port, points=POINTS, version=request.param) as edge:
            edge.report(n=-2.5, **{"n.3": 1})
            tap.to_broker.set()
            host.heartbeats()
            edge.report(n=7, b=True, t="Fürnace", **{"n.2": 11})
            until(lambda: host.metrics("ranged"))
            for step in range(260):
                edge.report(**{"n.2": step % 10})
                until(lambda: len(host.metrics("ranged")) > step + 1)  # noqa: B023
            host.publish("DCMD/test/bus.dev", sparkplug.payload(sparkplug.metric("out", 40.0)))
            until(lambda: host.json("Fieldbridge/Result"))
            edge.event(1)
            until(lambda: host.json("Event"))
            edge.offline("nothing was heard")
            until(lambda: host.of("DDEATH"))
            host.ask_for_rebirth()
            until(lambda: len(host.of("DDEATH")) == 2)
            edge.online()
            until(lambda: len(host.of("DBIRTH", device="bus.dev")) == 3)
            tap.cut()
            until(lambda: len(host.of("NBIRTH")) == 3)
            host.heartbeats()
            edge.stop()
        until(lambda: [each for each in tap.packets if each.to_broker][-1].type == DISCONNECT)
    packets = [each for each in tap.packets if each.to_broker]
    connects = [each for each in packets if each.type == CONNECT and each.connect()[2]]
    messages = []
    for packet in tap.published():
        messages.append(sparkplug.read(packet.topic, packet.payload))
        messages[-1].packet = packet
    times = began * 1000 - 1, time.time() * 1000
    return SimpleNamespace(
        version=request.param, packets=packets, connects=connects, messages=messages, times=times
    )


def of(life, *types):
    found = [each for each in life.messages if each.type in types]
    assert found
    return found


def named(message):
    return {each.name: each for each in message.metrics}


def will_of(connect):
    return sparkplug.read(*connect.connect()[2:])


def sessions(life):
    """The messages from each NBIRTH to the next."""
    starts = [index for index, each in enumerate(life.messages) if each.type == "NBIRTH"]
    assert len(starts) == 3
    return [life.messages[a:b] for a, b in itertools.pairwise([*starts, None])]


def test_the_topics(life):
    node, devices = ("NBIRTH", "NDATA", "NDEATH"), ("DBIRTH", "DDATA", "DDEATH")
    assert {each.topic for each in life.messages} == {
        *(f"spBv1.0/plant/{each}/test" for each in node),
        *(f"spBv1.0/plant/{each}/test/bus.dev" for each in devices),
        "spBv1.0/plant/DBIRTH/test/bus.other",
    }


def test_nothing_is_retained_and_only_the_death_has_qos_1(life):
    for each in life.messages:
        assert (each.packet.qos, each.packet.retain) == (each.type == "NDEATH", False)


def test_each_connection_is_clean_and_has_ndeath_as_its_will(life):
    for bd_seq, connect in enumerate(life.connects):
        flags, properties, topic, _ = connect.connect()
        assert flags == 0b0000_1110  # A will at QoS 1 that is not retained, and a clean start.
        # The one property is the maximum packet size, so the session expires at once.
        assert properties == (b"\x27\x01\0\0\0" if life.version == 5 else b"")
        assert topic == "spBv1.0/plant/NDEATH/test"
        will = will_of(connect)
        assert will.seq is None
        assert [(m.name, m.datatype, m.value) for m in will.metrics] == [("bdSeq", INT64, bd_seq)]
    assert len(life.connects) == 2


def test_it_subscribes_to_its_commands_at_qos_1_before_its_birth(life):
    for connect in life.connects:
        own = [each for each in life.packets if each.connection == connect.connection]
        before = itertools.takewhile(lambda each: not each.topic, own)
        subscriptions = {each.subscription() for each in before if each.type == SUBSCRIBE}
        assert subscriptions >= {("spBv1.0/plant/NCMD/test", 1), ("spBv1.0/plant/DCMD/test/#", 1)}


def test_all_births_come_before_any_data(life):
    for session in sessions(life):
        assert [(each.type, each.device) for each in session[:3]] == [
            ("NBIRTH", None),
            ("DBIRTH", "bus.dev"),
            ("DBIRTH", "bus.other"),
        ]
    for connect in life.connects:
        own = [each for each in life.messages if each.packet.connection == connect.connection]
        assert own[0].type == "NBIRTH"


def test_a_birth_has_the_bd_seq_of_its_will_even_after_a_rebirth(life):
    numbers = [named(each)["bdSeq"] for each in of(life, "NBIRTH")]
    assert [(each.datatype, each.value) for each in numbers] == [(INT64, 0), (INT64, 0), (INT64, 1)]


def test_a_birth_offers_rebirth_without_an_alias(life):
    for birth in of(life, "NBIRTH"):
        rebirth = named(birth)["Node Control/Rebirth"]
        assert (rebirth.alias, rebirth.datatype, rebirth.value) == (None, BOOLEAN, False)


def test_seq_begins_at_0_counts_node_and_devices_and_wraps(life):
    for session in sessions(life):
        numbers = [each.seq for each in session if each.type != "NDEATH"]
        assert numbers == [index % 256 for index in range(len(numbers))]
    assert len(sessions(life)[0]) > 256


def test_every_message_and_metric_has_its_time_in_utc_and_in_order(life):
    earliest, latest = life.times
    for message in life.messages:
        times = [*(each.time for each in message.metrics), message.time]
        assert times == sorted(times)
        assert earliest <= times[0] <= times[-1] <= latest


def test_births_declare_every_metric_and_data_uses_aliases_alone(life):
    for session in sessions(life):
        declared = {}
        for message in session[:3]:
            assert len({each.name.lower() for each in message.metrics}) == len(message.metrics)
            for each in message.metrics:
                assert each.datatype in (INT32, INT64, DOUBLE, BOOLEAN, STRING)
                assert each.null == (each.value is None)
                assert each.alias not in declared
                declared[each.alias] = message.device, each.datatype
        for message in session:
            for each in message.metrics if message.type.endswith("DATA") else ():
                assert each.name is None
                assert declared[each.alias] == (message.device, each.datatype)


def test_a_birth_has_the_present_values_and_describes_the_points(life):
    first, *_, last = (named(each) for each in of(life, "DBIRTH") if each.device == "bus.dev")
    assert first.keys() == {*POINTS, "Fieldbridge/Answered"}
    assert (first["level"].datatype, first["level"].value) == (DOUBLE, -2.5)
    assert first["level"].properties == {
        "Quality": 192,
        "fieldbridge.quality": "good",
        "readOnly": True,
        "engUnit": "bar",
        "documentation": "Level of tank 1",
    }
    assert (first["running"].datatype, first["firmware"].datatype) == (BOOLEAN, STRING)
    assert first["running"].null
    assert first["running"].properties["fieldbridge.quality"] == "unknown"
    assert (last["out"].value, last["out"].properties["readOnly"]) == (40, False)


def test_one_reading_is_one_message_with_only_what_has_changed(life):
    names = {each.alias: each.name for each in of(life, "DBIRTH")[0].metrics}
    data = [{names[m.alias]: m.value for m in each.metrics} for each in of(life, "DDATA")]
    assert data[0] == {"level": 7, "ranged": None, "running": True, "firmware": "Fürnace"}
    assert data[1:261] == [{"ranged": step % 10} for step in range(260)]


def test_quality_is_an_int32_with_one_of_three_codes(life):
    metrics = [each for message in life.messages for each in message.metrics]
    graded = [each for each in metrics if "Quality" in each.properties]
    assert {each.property_types["Quality"] for each in graded} == {INT32}
    assert {
        (m.properties["fieldbridge.quality"], m.properties["Quality"], m.null) for m in graded
    } == {
        ("good", 192, False),
        ("assumed", 192, False),
        ("unknown", 0, True),
        ("invalid", 0, True),
        ("stale", 500, True),
        ("offline", 500, True),
    }
    assert {kind for each in metrics for kind in each.property_types.values()} <= set(range(1, 13))


def test_a_device_that_goes_offline_dies_and_has_no_data_until_its_next_birth(life):
    own = [each.type for each in life.messages if each.device == "bus.dev"]
    assert [name for name, _ in itertools.groupby(own)] == (
        ["DBIRTH", "DDATA", "DDEATH", "DBIRTH", "DDEATH", "DBIRTH"]
    )
    assert named(of(life, "NBIRTH")[1])["Faults/bus.dev"].value == "nothing was heard"


def test_it_publishes_its_death_before_it_disconnects(life):
    (death,) = of(life, "NDEATH")
    assert death is life.messages[-1]
    assert (death.seq, [(m.name, m.value) for m in death.metrics]) == (None, [("bdSeq", 1)])
    assert life.packets[-1].type == DISCONNECT
    assert life.packets[-1].body[:1] == (b"\x04" if life.version == 5 else b"")


def test_eclipse_tahu_decodes_every_payload_alike(life):
    messages = [*life.messages, *map(will_of, life.connects)]
    given = json.dumps([each.data.hex() for each in messages])
    done = subprocess.run(
        [need("tahu-node"), "-e", TAHU], input=given, capture_output=True, text=True, check=True
    )
    for message, theirs in zip(messages, json.loads(done.stdout), strict=True):
        assert (theirs.get("seq"), theirs["timestamp"]) == (message.seq, message.time)
        for ours, metric in zip(message.metrics, theirs.get("metrics", []), strict=True):
            properties = {key: each["value"] for key, each in metric.get("properties", {}).items()}
            assert (metric.get("name"), metric.get("alias")) == (ours.name, ours.alias)
            assert (metric["value"], properties) == (ours.value, ours.properties)
