"""MQTT messages as the bytes of a trace: the topic, a zero byte, and the payload."""

_SEPARATOR = b"\0"


def pack(topic: str, payload: bytes) -> bytes:
    return topic.encode() + _SEPARATOR + payload


def unpack(data: bytes) -> tuple[str, bytes]:
    topic, _, payload = data.partition(_SEPARATOR)
    return topic.decode(errors="replace"), payload
