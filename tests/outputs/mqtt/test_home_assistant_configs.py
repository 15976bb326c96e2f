"""The corners of discovery that the demo does not reach."""

import itertools
import re

import pytest
from msgspec.structs import replace

from bridge.config.load import load_site
from bridge.config.planning.profiles import SHIPPED
from bridge.model import Kind, Source
from bridge.outputs.mqtt.home_assistant.platforms import platform_of
from bridge.outputs.mqtt.topics import Topics

KEYS = ("a", "a-", "a-2", "a_2", "2", "a--2")


@pytest.fixture(scope="module")
def output():
    (device,) = load_site(SHIPPED / "sites" / "pbus.yaml").buses[0].devices
    point = next(point for point in device.points if point.source == "dac")
    return replace(point, min=None, max=None, offered=Source(writable=True))


def test_no_two_entities_share_a_topic_and_each_bridge_knows_only_its_own():
    bridges = [Topics(f"fieldbridge/{name}") for name in KEYS]
    devices = [None, *map("/".join, itertools.product(KEYS, KEYS))]
    owners = {
        bridge.config("homeassistant", "sensor", device, "x"): bridge
        for bridge, device in itertools.product(bridges, devices)
    }

    assert len(owners) == len(bridges) * len(devices)
    for topic, owner in owners.items():
        assert re.fullmatch("homeassistant/sensor/[a-z0-9_-]+/x/config", topic)
        assert [bridge for bridge in bridges if bridge.is_for_home_assistant(topic)] == [owner]


@pytest.mark.parametrize("payload", [b"#", b"a/+", b"$SYS", b"a\n", b"\xff", b"a" * 1001])
def test_a_damaged_note_never_becomes_a_subscription(payload):
    topics = Topics("fieldbridge/plant")

    assert topics.noted_prefix(topics.discovery_note, b"house/ha") == "house/ha"
    assert topics.noted_prefix(topics.discovery_note, payload) is None


@pytest.mark.parametrize(
    ("changes", "limits"),
    [
        ({}, (-1e9, 1e9, 0.001)),
        ({"min": -5.0, "max": 5.0, "step": 0.5}, (-5, 5, 0.5)),
        ({"min": 0.0, "max": 1.0, "step": 0.0004}, (0, 1, 0.0012)),
        ({"max": 9.0, "step": 3.0}, (-1_000_000_002, 9, 3)),
        ({"min": 4e9}, (4e9, 8e9, 0.001)),
        ({"min": 0.0, "scale": -0.25, "offered": Source(integer=True)}, (0, 1e9, 0.25)),
        ({"min": 0.0, "scale": 1e-5, "offered": Source(integer=True)}, (0, 1e9, 0.001)),
    ],
)
def test_a_number_offers_only_values_that_the_bridge_takes(output, changes, limits):
    platform, fields = platform_of(replace(output, **changes), commandable=True)

    assert (platform, fields["min"], fields["max"], fields["step"]) == ("number", *limits)


@pytest.mark.parametrize(
    ("stated", "commandable", "expected"),
    [
        ("outlet", True, ("switch", "outlet")),
        ("outlet", False, ("binary_sensor", None)),
        ("running", True, ("switch", None)),
        ("running", False, ("binary_sensor", "running")),
    ],
)
def test_a_relay_keeps_its_class_only_where_it_fits(output, stated, commandable, expected):
    relay = replace(output, kind=Kind.BOOLEAN, device_class=stated)
    platform, fields = platform_of(relay, commandable)

    assert (platform, fields["device_class"]) == expected
