"""The codec against literal bytes, worked out from protobuf's encoding and the field numbers."""

import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.model import Quality
from bridge.sparkplug import payload as codec
from bridge.sparkplug.datatypes import DataType, from_wire, to_wire
from bridge.sparkplug.extensions import CommandTerms
from bridge.sparkplug.host_state import HostState, parse_state
from bridge.sparkplug.metric import Metric, Payload, PayloadError
from bridge.sparkplug.qualities import PROPERTIES, quality_of
from bridge.sparkplug.topics import MessageType, NodeId, Topic, parse_topic, state_host


def field(tag, content):
    """A field with a length. `tag` is its key in hexadecimal."""
    length, rest = b"", len(content)
    while rest > 127:
        length, rest = length + bytes([rest & 127 | 128]), rest >> 7
    return bytes.fromhex(tag) + length + bytes([rest]) + content


def metric(content):
    return field("12", content)


def template(members):
    return metric(field("0a", b"t") + field("9201", members))


LITERALS = [
    (
        Payload([Metric("bdSeq", datatype=DataType.INT64, raw=7, field="long_value")]),
        "120b 0a056264536571 2004 5807",
    ),
    (
        Payload([Metric(None, 300, 1000, DataType.DOUBLE, 1.5, field="double_value")], 1000, 0),
        "08e807 1211 10ac02 18e807 200a 69000000000000f83f 1800",
    ),
    (
        Payload([Metric(alias=0, datatype=DataType.BOOLEAN, raw=False, field="boolean_value")]),
        "1206 1000 200b 7000",
    ),
    (
        Payload([Metric(alias=1, raw="°C", historical=True, field="string_value")], seq=255),
        "1209 1001 2801 7a03c2b043 18ff01",
    ),
    (
        Payload([Metric(alias=1, properties={"Quality": 500})]),
        "1216 1001 3801 4a10 0a075175616c697479 1205 0803 18f403",
    ),
]


@pytest.mark.parametrize(("payload", "text"), LITERALS)
def test_payloads_are_these_bytes(payload, text):
    assert codec.encode(payload) == bytes.fromhex(text)
    assert codec.decode(bytes.fromhex(text)) == payload


def test_fields_that_no_point_can_show_are_passed_over():
    data_set = metric(field("0a", b"table") + b"\x20\x10" + field("8a01", b"\x08\x01"))
    decoded = codec.decode(data_set + field("22", b"uuid") + field("2a", b"body"))
    assert decoded.metrics == [Metric("table", datatype=16)]


def test_text_that_is_not_utf8_stays_text():
    (read,) = codec.decode(metric(field("0a", b"\xff") + field("7a", b"a\xfe"))).metrics
    assert (read.name, read.raw) == ("\ufffd", "a\ufffd")


def test_a_template_gives_its_members_and_a_definition_gives_none():
    member = metric(field("0a", b"speed") + b"\x20\x03\x50\x05")
    (instance,) = codec.decode(template(member)).metrics
    assert instance.members == [Metric("speed", datatype=3, raw=5, field="int_value")]
    assert codec.decode(template(member + b"\x28\x01")).metrics[0].members == []


def nested(depth):
    return template(nested(depth - 1)) if depth else b""


REFUSED = {
    "protobuf format": b'{"online": true}',
    "larger than 4 MiB": bytes(codec.MAX_BYTES + 1),
    "more than 50,000 metrics": b"\x12\x00" * 50_001,
    "than 50,000 metrics": template(b"\x12\x00" * 30_000) * 2,
    "nested more than 8": nested(9),
    "name of more than": metric(field("0a", b"n" * 1025)),
    "names of properties": metric(field("4a", field("0a", b"key"))),
    "more than 64 properties": metric(field("4a", b"\x0a\x00\x12\x00" * 65)),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_each_limit_is_named(reason):
    with pytest.raises(PayloadError, match=reason):
        codec.decode(REFUSED[reason])


def test_payloads_at_the_limits_are_read():
    assert len(codec.decode(b"\x12\x00" * 50_000).metrics) == 50_000
    assert codec.decode(nested(8)).metrics[0].members


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(LITERALS), st.integers(0, 30), st.binary(max_size=8), st.integers(0, 3))
def test_damage_raises_only_the_codecs_own_error(literal, place, insert, cut):
    data = bytes.fromhex(literal[1])
    with suppress(PayloadError):
        for each in codec.decode(data[:place] + insert + data[place + cut :]).metrics:
            assert quality_of(each.properties, from_wire(each.datatype, each.raw)) in Quality


@pytest.mark.parametrize(
    ("datatype", "raw", "value"),
    [
        (DataType.INT16, 0xFFFE, -2),  # as pysparkplug writes it
        (DataType.INT16, 0xFFFF_FFFE, -2),  # as Eclipse Tahu writes it
        (DataType.INT16, 0x7FFF, 32767),
        (DataType.INT16, 0x1_0000, None),
        (DataType.INT8, 0x80, -128),
        (DataType.INT32, 0x8000_0000, -(2**31)),
        (DataType.INT64, 2**64 - 1, -1),
        (DataType.INT64, 2**32 - 1, 2**32 - 1),
        (DataType.UINT8, 256, None),
        (DataType.UINT64, 2**64 - 1, 2**64 - 1),
        (DataType.FLOAT, 0.10000000149011612, 0.1),
        (DataType.FLOAT, 16777215.0, 16777215.0),
        (DataType.DOUBLE, "1", None),
        (DataType.BOOLEAN, 1, None),
        (DataType.INT32, True, None),
        (DataType.TEXT, "x", "x"),
        (17, 1, None),
    ],
)
def test_a_field_is_read_by_its_metrics_type(datatype, raw, value):
    read = from_wire(datatype, raw)
    assert (read, type(read)) == (value, type(value))


def test_values_are_written_in_the_metrics_type():
    assert to_wire(DataType.INT16, -2.0) == 0xFFFF_FFFE
    assert to_wire(DataType.INT64, -1) == 2**64 - 1
    assert to_wire(DataType.BOOLEAN, 1.0) is True
    assert type(to_wire(DataType.DOUBLE, 3)) is float


@pytest.mark.parametrize(
    ("datatype", "value"),
    [(5, 256), (5, -1), (2, 32768), (9, 1e39), (10, math.nan), (11, 2), (12, 1), (3, "1"), (16, 1)],
)
def test_a_value_that_does_not_fit_is_never_wrapped(datatype, value):
    with pytest.raises(ValueError, match="metric"):
        to_wire(datatype, value)


@pytest.mark.parametrize("quality", Quality)
def test_each_quality_crosses_beside_one_of_the_three_codes(quality):
    assert PROPERTIES[quality]["Quality"] in (0, 192, 500)
    assert quality_of(PROPERTIES[quality], 1.0) is quality


def test_the_qualities_of_other_nodes():
    assert quality_of(None, 1) is quality_of({"Quality": 192}, 1) is Quality.GOOD
    assert quality_of({"Quality": 500}, 1) is Quality.STALE
    assert quality_of({"Quality": 0}, 1) is quality_of({"Quality": "?"}, 1) is Quality.INVALID
    assert quality_of(None, None) is Quality.INVALID


def test_topics_are_read_as_written_and_as_rabbitmq_hands_them_on():
    topic = Topic(NodeId("plant", "hall1"), MessageType.DDATA, "furnace.das")
    assert topic.node.topic(topic.type, topic.device) == "spBv1.0/plant/DDATA/hall1/furnace.das"
    assert parse_topic("spBv1.0/plant/DDATA/hall1/furnace.das") == topic
    assert parse_topic("spBv1/0/plant/DDATA/hall1/furnace/das") == topic
    assert state_host("spBv1/0/STATE/scada") == state_host("spBv1.0/STATE/scada") == "scada"


@pytest.mark.parametrize(
    "text", ["", "spBv1.0/g/DDATA/n", "spBv1.0/g/NDATA/n/d", "spAv1.0/g/NDATA/n", "spBv1.0/g/X/n"]
)
def test_other_topics_are_none(text):
    assert parse_topic(text) is None


def test_json_from_others_is_bounded():
    assert parse_state(b'{"online": true, "timestamp": 5}') == HostState(True, 5)
    assert parse_state(b"ONLINE") is parse_state(b'{"x":' + b"[" * 4000) is None
    with pytest.raises(ValueError, match="short JSON"):
        CommandTerms.of({"fieldbridge.command": '{"x":' + "[" * 4000})
