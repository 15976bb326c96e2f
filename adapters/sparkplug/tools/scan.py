"""Finds edge nodes by what they publish, and their metrics by their births.

It sends one thing only: a request for a rebirth, to each node that it hears without a birth.
"""

import itertools
import math
import re
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import anyio

from adapters.kit.broker import BrokerLink
from adapters.sparkplug.settings import RESULT_TIMEOUT_S, WRITE_TIMEOUT_S, HubSettings
from bridge.model import Kind, Survey
from bridge.sparkplug import extensions
from bridge.sparkplug.datatypes import DataType, kind_of
from bridge.sparkplug.metric import BD_SEQ, REBIRTH, Metric, Payload, PayloadError, milliseconds
from bridge.sparkplug.payload import decode, encode
from bridge.sparkplug.topics import COMMANDS, NAMESPACE, MessageType, NodeId, is_id, parse_topic

MAX_NODES = 1000
MAX_DEVICES = 10_000
MAX_POINTS = 200_000
STEP_S = 0.1
BIRTH_WAIT_S = 2.0
"""After the last request for a rebirth, the scan goes on for at least this long."""
_MAX_KEY = 56
_MAX_SOURCE = 1024
_MAX_UNIT = 32
_MAX_LABEL = 200
_TEXT_BYTES = 32
_RESERVED_KEYS = ("status", "event")
_NODE_METRICS = (BD_SEQ, "Node Control/", "Device Control/", "Fieldbridge/")
_CORE_SOURCES = ("link.", "events.")


async def discover(
    settings: HubSettings, link: BrokerLink, progress: Callable[[float], None]
) -> Survey:
    listener = _Listener(link)
    link.on_message = listener.receive
    topics = f"{NAMESPACE}/{settings.group or '+'}/#"
    if await link.subscribe([topics]):
        return Survey(remarks=[f"The broker refuses a subscription to {topics}: see its rules."])
    began = anyio.current_time()
    end = began + settings.listen_for
    while anyio.current_time() < min(max(end, listener.asked + BIRTH_WAIT_S), end + BIRTH_WAIT_S):
        await anyio.sleep(STEP_S)
        progress(min(1.0, (anyio.current_time() - began) / settings.listen_for))
    return listener.survey(settings)


class _Listener:
    """Keeps the newest birth of each device, as the keys of a site file."""

    def __init__(self, link: BrokerLink) -> None:
        self.asked = -math.inf
        self._link = link
        self._born: dict[NodeId, bool] = {}
        self._devices: dict[tuple[NodeId, str], dict[str, Any]] = {}
        self._points = 0
        self._write_timeout = self._answer_time = 0.0
        self._remarks: dict[str, None] = {}

    def receive(self, text: str, data: bytes, retained: bool) -> None:
        topic = parse_topic(text)
        if topic is None or retained or topic.type in (*COMMANDS, MessageType.NDEATH):
            return
        if not all(map(is_id, (*topic.node, topic.device or "-"))):
            self._remark("An edge node or device was passed over, because its id is not usable.")
            return
        if topic.node not in self._born:
            if len(self._born) == MAX_NODES:
                self._remark(f"Only {MAX_NODES} nodes are listed. Narrow it with --set group=...")
                return
            self._born[topic.node] = False
            if topic.type is not MessageType.NBIRTH:
                self._ask_for_rebirth(topic.node)
        if topic.type in (MessageType.NBIRTH, MessageType.DBIRTH):
            try:
                self._take_birth(topic.node, topic.device, decode(data))
            except PayloadError as error:
                self._remark(f"A birth of {topic.node} is refused: {error}.")

    def _ask_for_rebirth(self, node: NodeId) -> None:
        self.asked = anyio.current_time()
        request = Metric(REBIRTH, datatype=DataType.BOOLEAN, raw=True)
        payload = encode(Payload([request], milliseconds(time.time())))
        self._link.publish(node.topic(MessageType.NCMD), payload)

    def _take_birth(self, node: NodeId, device: str | None, payload: Payload) -> None:
        self._born[node] = True
        if device is None and payload.named(extensions.PROTOCOL):
            return  # A bridge has all its points in devices.
        block: dict[str, Any] = {"node": node.node}
        if device:
            block["device"] = device
        about = payload.named(extensions.ANSWERED)
        if about and about.properties:
            self._note_timing(about)
            if types := str(about.properties.get(extensions.EVENT_TYPES, "")).split():
                block["events"] = types
        points = self._points_of(payload.metrics, block, f"{node}/{device}" if device else node)
        earlier = self._devices.pop((node, device or ""), {}).get("points", ())
        self._points -= len(earlier)
        if self._points + len(points) > MAX_POINTS or len(self._devices) >= MAX_DEVICES:
            self._remark("There is more than one hub can hold. Narrow it with --set group=...")
        elif points:
            self._points += len(points)
            self._devices[node, device or ""] = block | {"points": points}

    def _points_of(
        self, metrics: Sequence[Metric], block: dict[str, Any], owner: object
    ) -> dict[str, dict[str, Any]]:
        points: dict[str, dict[str, Any]] = {}
        keys, bits = _Keys("[^a-z0-9_]+"), itertools.count()
        for name, metric in _flatten(metrics, ""):
            if name.startswith(_NODE_METRICS):
                continue
            if kind_of(metric.datatype) is None or not _is_plain(name, _MAX_SOURCE):
                self._remark(f"Some metrics of {owner} have a type or name that no point can take.")
                continue
            point = points[keys.make(name)] = _point(name, metric)
            if kind_of(metric.datatype) is Kind.BOOLEAN:
                point["bit"] = next(bits)
            if (metric.properties or {}).get(extensions.PULSE) is True:
                block.setdefault("pulses", []).append(name)
        return points

    def _note_timing(self, about: Metric) -> None:
        write_timeout = extensions.seconds(about.properties, extensions.WRITE_TIMEOUT)
        answer_time = extensions.seconds(about.properties, extensions.ANSWER_TIME)
        self._write_timeout = max(self._write_timeout, write_timeout)
        self._answer_time = max(self._answer_time, answer_time)

    def _remark(self, text: str) -> None:
        if len(self._remarks) < MAX_NODES:
            self._remarks[extensions.one_line(text)] = None

    def survey(self, settings: HubSettings) -> Survey:
        for node, born in self._born.items():
            if not born:
                self._remark(f"{node} was heard, but gave no rebirth. Restart it during a scan.")
        if not self._born:
            self._remark(
                f"No edge node published within {settings.listen_for:g} s. Other makers' nodes "
                "speak only when a value changes: listen longer, as with --set listen_for=2m."
            )
        groups = {node.group for node, _ in self._devices}
        keys, devices = _Keys("[^a-z0-9_-]+"), {}
        for (node, device), block in sorted(self._devices.items()):
            own_group = {"group": node.group} if len(groups) > 1 else {}
            devices[keys.make(f"{node.node}_{device}")] = own_group | block
        return Survey(devices, list(self._remarks), self._bus_keys(groups))

    def _bus_keys(self, groups: Collection[str]) -> dict[str, Any]:
        """The time limits are those of the slowest far bus on which something can be written."""
        keys = {"group": next(iter(groups))} if len(groups) == 1 else {}
        if self._write_timeout > WRITE_TIMEOUT_S:
            keys["write_timeout"] = f"{math.ceil(self._write_timeout)}s"
        if self._answer_time + 1 > RESULT_TIMEOUT_S:
            keys["timeout"] = f"{math.ceil(self._answer_time + 1)}s"
        return keys


class _Keys:
    """Makes keys for a site file from other people's names, and gives none twice."""

    def __init__(self, forbidden: str) -> None:
        self._forbidden = re.compile(forbidden)
        self._taken = set(_RESERVED_KEYS)
        self._repeats: dict[str, int] = {}

    def make(self, name: str) -> str:
        key = stem = self._forbidden.sub("_", name.lower()).strip("_-")[:_MAX_KEY] or "unnamed"
        while key in self._taken:
            self._repeats[stem] = self._repeats.get(stem, 1) + 1
            key = f"{stem}_{self._repeats[stem]}"
        self._taken.add(key)
        return key


def _flatten(metrics: Sequence[Metric], prefix: str) -> Iterator[tuple[str, Metric]]:
    for metric in metrics:
        if metric.name and metric.members is not None:
            yield from _flatten(metric.members, f"{prefix}{metric.name}/")
        elif metric.name:
            yield prefix + metric.name, metric


def _is_plain(text: object, longest: int) -> bool:
    """A site file would take `${` for a variable, and so put the hub's secrets into a name."""
    if not isinstance(text, str) or text.startswith(_CORE_SOURCES):
        return False
    return 0 < len(text) <= longest and text.isprintable() and "${" not in text


def _point(name: str, metric: Metric) -> dict[str, Any]:
    point: dict[str, Any] = {"source": name}
    properties, kind = metric.properties or {}, kind_of(metric.datatype)
    if _is_plain(properties.get(extensions.LABEL), _MAX_LABEL):
        point["name"] = properties[extensions.LABEL]
    if kind is Kind.NUMBER and _is_plain(properties.get(extensions.UNIT), _MAX_UNIT):
        point["unit"] = properties[extensions.UNIT]
    if kind is Kind.TEXT:
        point |= {"type": "string", "length": _TEXT_BYTES}
    return point
