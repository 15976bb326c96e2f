"""A hub's messages in words."""

from collections.abc import Sequence

from adapters.sparkplug.protocol import traffic
from adapters.sparkplug.protocol.birth import Birth, Update
from adapters.sparkplug.settings import Hub
from bridge.model import Decoded, Direction, Quality, Value
from bridge.sparkplug.datatypes import from_wire
from bridge.sparkplug.extensions import one_line
from bridge.sparkplug.metric import Metric, Payload, PayloadError
from bridge.sparkplug.payload import decode
from bridge.sparkplug.qualities import quality_of
from bridge.sparkplug.topics import COMMANDS, MessageType, NodeId, Topic, parse_topic

METRICS_SHOWN = 8
_USABLE = (Quality.GOOD, Quality.ASSUMED)


class SparkplugDecoder:
    """Names a metric by its alias until it has seen the birth."""

    def __init__(self, bus: Hub) -> None:
        self._bus = bus
        self._births: dict[tuple[NodeId, str | None], Birth] = {}

    def feed(self, time: float, direction: Direction, data: bytes) -> Sequence[Decoded]:
        if not data:
            return ()
        text, body = traffic.unpack(data)
        topic = parse_topic(text)
        if topic is None:
            return [Decoded(direction, data, "no message of Sparkplug B")]
        head = one_line(f"{topic.type} {topic.node} {topic.device or ''}".rstrip())
        try:
            payload = decode(body)
            birth = self._birth(topic, payload)
            updates = birth.read(payload.metrics) if topic.type not in COMMANDS else []
        except PayloadError as error:
            return [Decoded(direction, data, f"{head}: a bad payload: {error}")]
        if payload.seq is not None:
            head += f" seq {payload.seq}"
        shown = [_describe(each, birth) for each in payload.metrics[:METRICS_SHOWN]]
        if len(payload.metrics) > METRICS_SHOWN:
            shown.append(f"and {len(payload.metrics) - METRICS_SHOWN} more")
        words = f"{head}: {', '.join(shown)}" if shown else head
        return [Decoded(direction, data, words, self._readings(topic, updates))]

    def _birth(self, topic: Topic, payload: Payload) -> Birth:
        key = topic.node, topic.device
        if topic.type in (MessageType.NBIRTH, MessageType.DBIRTH):
            self._births[key] = Birth(payload.metrics)
        return self._births.get(key) or Birth(())

    def _readings(
        self, topic: Topic, updates: Sequence[Update]
    ) -> list[tuple[str, dict[str, Value | None]]]:
        values = {
            name: value if quality in _USABLE else None for name, value, quality, _ in updates
        }
        readings = []
        for device in self._bus.devices:
            settings = device.settings
            if (settings.node_id(self._bus.settings), settings.device) == (
                topic.node,
                topic.device,
            ):
                own = {name: values[name] for name in device.sources if name in values}
                if own:
                    readings.append((device.key, own))
        return readings


def _describe(metric: Metric, birth: Birth) -> str:
    declaration = birth.declaration_of(metric)
    name = declaration.name if declaration else metric.name or f"alias {metric.alias}"
    value = from_wire(declaration.datatype if declaration else metric.datatype, metric.raw)
    if value is None:
        value = metric.raw
    quality = quality_of(metric.properties, value)
    text = f"{name} = {'null' if value is None else repr(value)}"
    if metric.properties and quality is not Quality.GOOD:
        text += f" ({quality})"
    return one_line(text)
