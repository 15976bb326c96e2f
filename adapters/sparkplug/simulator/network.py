"""Plays the edge nodes that a hub's bus names, as another maker's nodes with numbers in them.

A metric wanders between 0 and 100 until it is written or set. The orders are:

    set DEVICE METRIC VALUE    a VALUE that is no number makes the metric a text
    silence DEVICE             DDEATH; for a node's own metrics, NDEATH
    resume DEVICE
"""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import anyio

from adapters.sparkplug.settings import Hub
from adapters.sparkplug.simulator.server import OneClientServer
from bridge.model import Console, UserError, Value
from bridge.sparkplug.datatypes import DataType
from bridge.sparkplug.metric import (
    BD_SEQ,
    REBIRTH,
    SEQ_MODULUS,
    Metric,
    Payload,
    PayloadError,
    milliseconds,
)
from bridge.sparkplug.payload import decode, encode
from bridge.sparkplug.topics import MessageType, NodeId, parse_topic

STEP_S = 1.0
PERIOD_S = 120.0
_ORDERS = "expected set DEVICE METRIC VALUE, silence DEVICE or resume DEVICE"


class _Node:
    """One edge node. The device None holds its own metrics."""

    def __init__(self, node_id: NodeId, publish: Callable[[str, bytes], None]) -> None:
        self.names: dict[str | None, dict[str, None]] = {None: {}}
        self._id = node_id
        self._publish = publish
        self._held: dict[tuple[str | None, str], Value] = {}
        self._silent: set[str | None] = set()
        self._seq = 0

    def give_birth(self) -> None:
        self._seq = 0
        own = [
            Metric(BD_SEQ, datatype=DataType.INT64, raw=0),
            Metric(REBIRTH, datatype=DataType.BOOLEAN, raw=False),
        ]
        self._send(MessageType.NBIRTH, None, own + self._metrics(None, self.names[None]))
        for device, names in self.names.items():
            if device is not None:
                self._send(MessageType.DBIRTH, device, self._metrics(device, names))

    def step(self) -> None:
        for device, names in self.names.items():
            self._send_data(device, [name for name in names if (device, name) not in self._held])

    def set(self, device: str | None, name: str, value: Value) -> None:
        was_text = isinstance(self._held.get((device, name)), str)
        self._held[device, name] = value
        if was_text == isinstance(value, str):
            self._send_data(device, [name])
        else:
            self.give_birth()

    def silence(self, device: str | None) -> None:
        self._send(MessageType.DDEATH if device else MessageType.NDEATH, device, [])
        self._silent.add(device)

    def resume(self, device: str | None) -> None:
        self._silent.discard(device)
        self.give_birth()

    def _send_data(self, device: str | None, names: list[str]) -> None:
        if names:
            message_type = MessageType.DDATA if device else MessageType.NDATA
            self._send(message_type, device, self._metrics(device, names))

    def _metrics(self, device: str | None, names: Iterable[str]) -> list[Metric]:
        metrics = []
        for name in names:
            angle = math.tau * time.time() / PERIOD_S + sum(name.encode())
            value = self._held.get((device, name), round(50 + 50 * math.sin(angle), 1))
            datatype = DataType.STRING if isinstance(value, str) else DataType.DOUBLE
            metrics.append(Metric(name, datatype=datatype, raw=value))
        return metrics

    def _send(self, message_type: MessageType, device: str | None, metrics: list[Metric]) -> None:
        if self._silent.isdisjoint({None, device}):
            payload = Payload(metrics, milliseconds(time.time()), self._seq % SEQ_MODULUS)
            self._publish(self._id.topic(message_type, device), encode(payload))
            self._seq += 1


class _Network:
    """All nodes of the bus, behind one server."""

    def __init__(self, bus: Hub, console: Console) -> None:
        self.server = OneClientServer(self._receive)
        self._console = console
        self._nodes: dict[NodeId, _Node] = {}
        self._by_key: dict[str, tuple[_Node, str | None]] = {}
        for device in bus.devices:
            node_id = device.settings.node_id(bus.settings)
            node = self._nodes.setdefault(node_id, _Node(node_id, self.server.publish))
            node.names.setdefault(device.settings.device, {}).update(dict.fromkeys(device.sources))
            self._by_key[device.key] = node, device.settings.device

    async def keep_stepping(self) -> None:
        while True:
            await anyio.sleep(STEP_S)
            for node in self._nodes.values():
                node.step()

    def order(self, words: list[str]) -> None:
        """Raises `ValueError`."""
        if len(words) < 2 or words[1] not in self._by_key:
            raise ValueError(f"{_ORDERS}, with one of {', '.join(self._by_key)}")
        node, device = self._by_key[words[1]]
        match words:
            case ["set", _, *name, text] if " ".join(name) in node.names[device]:
                node.set(device, " ".join(name), _number_or_text(text))
            case ["silence", _]:
                node.silence(device)
            case ["resume", _]:
                node.resume(device)
            case _:
                raise ValueError(_ORDERS)

    def _receive(self, text: str, data: bytes) -> None:
        topic = parse_topic(text)
        if topic is None or topic.node not in self._nodes:
            return
        node = self._nodes[topic.node]
        with suppress(PayloadError):
            for metric in decode(data).metrics:
                name = metric.name or ""
                if name == REBIRTH:
                    node.give_birth()
                elif name in node.names.get(topic.device, ()) and metric.raw is not None:
                    self._console.say(f"{topic.device or topic.node} {name} = {metric.raw}")
                    node.set(topic.device, name, metric.raw)


def _number_or_text(text: str) -> Value:
    try:
        return float(text)
    except ValueError:
        return text


async def simulate(bus: Hub, console: Console, link: Path | None) -> None:
    """Serve on loopback until cancelled. `link` becomes a symbolic link to the URL."""
    network = _Network(bus, console)
    server = await asyncio.start_server(network.server.serve, "127.0.0.1", 0)
    url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    with closing(server), _linked(link, url):
        console.say(url)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(network.keep_stepping)
            while True:
                try:
                    network.order(await console.order())
                    console.say("ok")
                except ValueError as error:
                    console.say(f"error: {error}")


@contextmanager
def _linked(link: Path | None, url: str) -> Iterator[None]:
    if link is None:
        yield
        return
    if link.exists() and not link.is_symlink():
        raise UserError(f"{link} exists and is not a link, so it will not be replaced")
    try:
        link.unlink(missing_ok=True)
        link.symlink_to(url)
    except OSError as error:
        raise UserError(f"cannot make the link {link}: {error.strerror}") from error
    try:
        yield
    finally:
        with suppress(OSError):
            link.unlink()
