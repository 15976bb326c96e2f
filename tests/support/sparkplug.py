"""Sparkplug's bytes, written and read here without the product's codec or protobuf."""

import asyncio
import json
import struct
import threading
from types import SimpleNamespace

import paho.mqtt.client as paho

from bridge.model import Outcome, Write, clock, messages
from tests.support.mqtt_bridge import MqttBridge
from tests.support.waiting import until

INT16, INT32, INT64, FLOAT, DOUBLE, BOOLEAN, STRING, TEMPLATE = 2, 3, 4, 9, 10, 11, 12, 19
_VALUE_FIELDS = {INT16: 10, INT32: 10, INT64: 11, FLOAT: 12, DOUBLE: 13, BOOLEAN: 14, STRING: 15}
_TYPES = {bool: BOOLEAN, int: INT32, float: DOUBLE, str: STRING}
_PROPERTY_OFFSET = 7
"""A property has its value in the field of a metric's value, less this."""


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def field(number, content):
    if content is None:
        return b""
    if isinstance(content, int):
        return _varint(number << 3) + _varint(int(content))
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _value(number, datatype, value):
    if datatype in (FLOAT, DOUBLE):
        wire_type, form = (5, "<f") if datatype == FLOAT else (1, "<d")
        return _varint(number << 3 | wire_type) + struct.pack(form, value)
    return field(number, value.encode() if datatype == STRING else value % 2**32)


def metric(name, value, datatype=None, *, alias=None, time=None, properties=(), historical=None):
    datatype = datatype or _TYPES.get(type(value), DOUBLE)
    data = field(1, name and name.encode()) + field(2, alias) + field(3, time) + field(4, datatype)
    data += field(5, historical)
    if properties:
        names = b"".join(field(1, key.encode()) for key in properties)
        data += field(9, names + b"".join(field(2, _property(v)) for v in properties.values()))
    if value is None:
        return data + field(7, True)
    if datatype == TEMPLATE:
        return data + field(18, b"".join(field(2, each) for each in value))
    return data + _value(_VALUE_FIELDS[datatype], datatype, value)


def _property(value):
    datatype = _TYPES[type(value)]
    return field(1, datatype) + _value(_VALUE_FIELDS[datatype] - _PROPERTY_OFFSET, datatype, value)


def payload(*metrics, seq=None, time=None):
    return field(1, time) + b"".join(field(2, each) for each in metrics) + field(3, seq)


def _fields(data):
    """The contents of each field, by its number."""
    found, at = {}, 0

    def number():
        nonlocal at
        result = shift = 0
        while True:
            at += 1
            result |= (data[at - 1] & 127) << shift
            shift += 7
            if data[at - 1] < 128:
                return result

    while at < len(data):
        key = number()
        if key & 7 == 0:
            content = number()
        else:
            size = {1: 8, 5: 4}.get(key & 7) or number()
            content, at = data[at : at + size], at + size
        found.setdefault(key >> 3, []).append(content)
    return found


def _read_value(fields, offset=0):
    readers = {10: int, 11: int, 13: lambda raw: struct.unpack("<d", raw)[0], 14: bool}
    for number, reader in (readers | {15: bytes.decode}).items():
        if number - offset in fields:
            return reader(fields[number - offset][0])
    return None


def _read_metric(data):
    fields = _fields(data)
    first = {number: contents[0] for number, contents in fields.items()}
    listed = _fields(first.get(9, b""))
    keys, entries = map(bytes.decode, listed.get(1, [])), map(_fields, listed.get(2, []))
    pairs = list(zip(keys, entries, strict=True))
    return SimpleNamespace(
        name=first[1].decode() if 1 in first else None,
        alias=first.get(2),
        time=first.get(3),
        datatype=first.get(4),
        historical=bool(first.get(5)),
        null=bool(first.get(7)),
        value=_read_value(fields),
        properties={key: _read_value(entry, _PROPERTY_OFFSET) for key, entry in pairs},
        property_types={key: entry[1][0] for key, entry in pairs},
    )


def read(topic, data):
    fields, levels = _fields(data), topic.split("/")
    return SimpleNamespace(
        topic=topic,
        data=data,
        type=levels[2],
        node=levels[3],
        device=levels[4] if len(levels) > 4 else None,
        time=fields.get(1, [None])[0],
        seq=fields.get(3, [None])[0],
        metrics=[_read_metric(each) for each in fields.get(2, [])],
    )


class Client:
    """Plays a host, or another maker's edge node, in the group `plant`."""

    def __init__(self, port):
        self.messages = []
        """Each has `named` too: its metrics by the names that their births gave them."""
        self._names = {}
        subscribed = threading.Event()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(0.1, 0.5)
        self._client.on_connect = lambda client, *_: client.subscribe("spBv1.0/plant/#")
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = self._on_message
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        until(subscribed.is_set)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._client.disconnect()
        self._client.loop_stop()

    def _on_message(self, client, userdata, received):
        try:
            message = read(received.topic, received.payload)
        except (IndexError, ValueError, TypeError, AttributeError, struct.error):
            return  # Some tests publish bad payloads.
        message.named = {}
        for each in message.metrics:
            if message.type.endswith("BIRTH"):
                self._names[message.node, each.alias] = each.name
            each.label = each.name or self._names.get((message.node, each.alias))
            message.named[each.label] = each
        self.messages.append(message)

    def publish(self, topic, data, retain=False):
        """`topic` is what follows the group, unless it begins with the namespace."""
        until(self._client.is_connected)
        topic = topic if topic.startswith("spBv1.0/") else f"spBv1.0/plant/{topic}"
        self._client.publish(topic, data, 1, retain).wait_for_publish(30)

    def state(self, host, online, time):
        state = json.dumps({"online": online, "timestamp": time})
        self.publish(f"spBv1.0/STATE/{host}", state, retain=True)

    def ask_for_rebirth(self, node="test"):
        self.publish(f"NCMD/{node}", payload(metric("Node Control/Rebirth", True)))

    def of(self, message_type, start=0, **fields):
        found = (each for each in self.messages[start:] if each.type == message_type)
        return [each for each in found if vars(each).items() >= fields.items()]

    def metrics(self, name, start=0):
        """Every metric of this name in data messages."""
        data = (each for each in self.messages[start:] if each.type.endswith("DATA"))
        return [each for message in data for each in message.metrics if each.label == name]

    def json(self, name, start=0):
        return [json.loads(each.value) for each in self.metrics(name, start)]

    def heartbeats(self, count=1):
        """Wait for so many more heartbeats, and return the clock in the last."""
        start = len(self.messages)
        until(lambda: len(self.metrics("Fieldbridge/Clock", start)) >= count, "a heartbeat")
        return self.metrics("Fieldbridge/Clock", start)[-1].value


class Edge(MqttBridge):
    """The edge node `plant/test` in this process. Every write to its bus is confirmed."""

    BLOCK = "sparkplug"

    def __init__(self, directory, port, **keys):
        super().__init__(directory, port, **{"group": "plant", "allow_write": True} | keys)

    def _take(self, message):
        super()._take(message)
        if isinstance(message, Write):
            done = messages.Finished(message.id, Outcome.CONFIRMED, None, time=clock.now())
            asyncio.get_running_loop().call_soon(self.core.supervisors["bus"].receive, [done])

    def offline(self, cause):
        self._feed(messages.Offline("dev", cause))

    def online(self):
        self._feed(messages.Answered("dev", clock.now()))

    def fault(self):
        return self._portal.call(self.core.output_details["sparkplug"])["fault"]
