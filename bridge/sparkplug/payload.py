"""Payloads to bytes and back. Whatever arrives is taken for bad input until it has been read."""

from collections.abc import Mapping
from typing import Any

from bridge.model import Value
from bridge.sparkplug import schema
from bridge.sparkplug.datatypes import FIELD_OF, STRING_FIELD, DataType, from_wire
from bridge.sparkplug.metric import MAX_METRICS, Metric, Payload, PayloadError

MAX_BYTES = 4 * 1024 * 1024
MAX_PROPERTIES = 64
"""Of one metric."""
MAX_NESTING = 8
"""Templates within templates."""
MAX_NAME_BYTES = 1024

_TEMPLATE_FIELD = "template_value"
_SMALLEST_METRIC_BYTES = 2
_PROPERTY_TYPES = {
    bool: DataType.BOOLEAN,
    int: DataType.INT32,
    float: DataType.DOUBLE,
    str: DataType.STRING,
}


def encode(payload: Payload) -> bytes:
    message = schema.Payload(timestamp=payload.timestamp, seq=payload.seq)
    add = message.metrics.add
    for metric in payload.metrics:
        written = add()
        if metric.name is not None:
            written.name = _utf8(metric.name)
        if metric.alias is not None:
            written.alias = metric.alias
        if metric.timestamp is not None:
            written.timestamp = metric.timestamp
        if metric.datatype:
            written.datatype = metric.datatype
        if metric.historical:
            written.is_historical = True
        if metric.transient:
            written.is_transient = True
        if metric.properties:
            _write_properties(written.properties, metric.properties)
        raw = metric.raw
        if raw is None:
            written.is_null = True
        elif type(raw) is str:
            written.string_value = _utf8(raw)
        else:
            setattr(written, metric.field or FIELD_OF[metric.datatype], raw)
    return bytes(message.SerializeToString())


def _write_properties(written: Any, properties: Mapping[str, Value]) -> None:
    for key, value in properties.items():
        datatype = _PROPERTY_TYPES[type(value)]
        written.keys.append(_utf8(key))
        content = _utf8(value) if isinstance(value, str) else value
        setattr(written.values.add(type=datatype), FIELD_OF[datatype], content)


def _utf8(text: str) -> bytes:
    return text.encode(errors="replace")


def decode(data: bytes) -> Payload:
    """Raises `PayloadError`, and nothing else."""
    if len(data) > MAX_BYTES:
        raise PayloadError(f"it is larger than {MAX_BYTES >> 20} MiB")
    reader = _MetricReader()
    try:
        message = reader.parse(schema.Payload, data)
        metrics = [reader.read(each, 0) for each in message.metrics]
    except schema.DecodeError:
        raise PayloadError("it is not in Sparkplug B's protobuf format") from None
    timestamp = message.timestamp if message.HasField("timestamp") else None
    return Payload(metrics, timestamp, message.seq if message.HasField("seq") else None)


class _MetricReader:
    """Reads the metrics of one payload, and counts them against the limit."""

    def __init__(self) -> None:
        self._room = MAX_METRICS

    def parse(self, message_class: Any, data: bytes) -> Any:
        # Two bytes of an empty metric become a hundred in memory, so count before parsing.
        if len(data) > self._room * _SMALLEST_METRIC_BYTES:
            self._check_room(len(schema.Outline.FromString(data).metrics))
        message = message_class.FromString(data)
        self._room -= len(message.metrics)
        return message

    def _check_room(self, count: int) -> None:
        if count > self._room:
            raise PayloadError(f"it has more than {MAX_METRICS:,} metrics")

    def read(self, message: Any, depth: int) -> Metric:
        field = message.WhichOneof(schema.VALUE)
        metric = Metric(
            alias=message.alias if message.HasField("alias") else None,
            timestamp=message.timestamp or None,
            datatype=message.datatype,
            historical=message.is_historical,
            field=field,
        )
        if name := message.name:
            metric.name = _name(name)
        if message.HasField("properties"):
            metric.properties = _read_properties(message.properties)
        if field is None or message.is_null:
            return metric
        if field == _TEMPLATE_FIELD:
            metric.members = self._members(message.template_value, depth + 1)
        else:
            metric.raw = _content(message, field)
        return metric

    def _members(self, data: bytes, depth: int) -> list[Metric]:
        if depth > MAX_NESTING:
            raise PayloadError(f"its templates are nested more than {MAX_NESTING} deep")
        template = self.parse(schema.Template, data)
        if template.is_definition:
            return []
        return [self.read(each, depth) for each in template.metrics]


def _name(data: bytes) -> str:
    if len(data) > MAX_NAME_BYTES:
        raise PayloadError(f"it has a name of more than {MAX_NAME_BYTES:,} bytes")
    return data.decode(errors="replace")


def _content(message: Any, field: str) -> Value:
    content = getattr(message, field)
    value: Value = content.decode(errors="replace") if field == STRING_FIELD else content
    return value


def _read_properties(message: Any) -> dict[str, Value]:
    """Those that are null, or are sets of further properties, are left out."""
    if len(message.keys) != len(message.values):
        raise PayloadError("a metric has more names of properties than values, or fewer")
    if len(message.keys) > MAX_PROPERTIES:
        raise PayloadError(f"a metric has more than {MAX_PROPERTIES} properties")
    properties = {}
    for key, entry in zip(message.keys, message.values, strict=True):
        field = entry.WhichOneof(schema.VALUE)
        if field is None or entry.is_null:
            continue
        content = _content(entry, field)
        value = from_wire(entry.type, content)
        # The type may be left out after a birth.
        properties[_name(key)] = content if value is None else value
    return properties
