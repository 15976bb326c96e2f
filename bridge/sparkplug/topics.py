"""Sparkplug's topics, and the ids in them."""

import re
from enum import StrEnum
from typing import Annotated, NamedTuple

from msgspec import Meta

NAMESPACE = "spBv1.0"
_REWRITTEN_NAMESPACE = "spBv1/0"
_ID = r"^[^/+#\x00-\x1f\x7f-\x9f]{1,200}$(?<!\n)"

SparkplugId = Annotated[
    str,
    Meta(
        pattern=_ID,
        description="A Sparkplug id: at most 200 characters, without /, + and #.",
    ),
]


class MessageType(StrEnum):
    """The third level of a topic. N stands for the edge node, and D for one of its devices."""

    NBIRTH = "NBIRTH"
    NDATA = "NDATA"
    NDEATH = "NDEATH"
    NCMD = "NCMD"
    DBIRTH = "DBIRTH"
    DDATA = "DDATA"
    DDEATH = "DDEATH"
    DCMD = "DCMD"


_TYPES = {each.value: each for each in MessageType}
COMMANDS = (MessageType.NCMD, MessageType.DCMD)


class NodeId(NamedTuple):
    """What the specification calls an edge node's descriptor."""

    group: str
    node: str

    def __str__(self) -> str:
        return f"{self.group}/{self.node}"

    def topic(self, message_type: MessageType, device: str | None = None) -> str:
        topic = f"{NAMESPACE}/{self.group}/{message_type}/{self.node}"
        return topic if device is None else f"{topic}/{device}"

    def everything(self) -> str:
        """The filter for all messages of this node and its devices."""
        return f"{NAMESPACE}/{self.group}/+/{self.node}/#"


class Topic(NamedTuple):
    """A topic that has been taken apart."""

    node: NodeId
    type: MessageType
    device: str | None


def is_id(text: str) -> bool:
    return re.match(_ID, text) is not None


def parse_topic(text: str) -> Topic | None:
    """None for STATE, and for whatever is no topic of Sparkplug B."""
    levels = _levels(text)
    if len(levels) < 3 or levels[1] not in _TYPES:
        return None
    group, type_name, node, *rest = levels
    device = ".".join(rest) or None
    if (device is not None) != type_name.startswith("D"):
        return None
    return Topic(NodeId(group, node), _TYPES[type_name], device)


def state_topic(host_id: str) -> str:
    return f"{NAMESPACE}/STATE/{host_id}"


def state_host(text: str) -> str | None:
    """The id of the host, if this is a STATE topic."""
    levels = _levels(text)
    return ".".join(levels[1:]) if len(levels) > 1 and levels[0] == "STATE" else None


def _levels(text: str) -> list[str]:
    """The levels after the namespace.

    RabbitMQ hands on each dot of a topic as a slash. So the namespace is taken in both forms, and
    the callers join the levels of the last id with dots again.
    """
    for namespace in (NAMESPACE, _REWRITTEN_NAMESPACE):
        if text.startswith(f"{namespace}/"):
            return text[len(namespace) + 1 :].split("/")
    return []
