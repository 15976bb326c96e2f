"""What a broker passes on: other people's messages to a hub, and commands to an edge node."""

import asyncio

import anyio
import msgspec

from adapters.kit import run_virtual
from adapters.sparkplug.protocol import traffic
from adapters.sparkplug.tools.trace_decoder import SparkplugDecoder
from bridge.core.output_host import OutputHost
from bridge.model import Wakeup
from bridge.outputs.sparkplug.catalog import Aliases, EdgeDevice
from bridge.outputs.sparkplug.commands import CommandHandler
from bridge.outputs.sparkplug.identity import read_heartbeat
from bridge.sparkplug.extensions import CommandResult
from tests.fuzz.files import Target
from tests.fuzz.network import scripted_core
from tests.support.hub_rig import BridgeNode, HubRig, hub_plan
from tests.support.sparkplug import INT16, TEMPLATE, field, metric, payload

_TYPES = ("NBIRTH/n", "DBIRTH/n/d", "NDATA/n", "DDATA/n/d", "DDEATH/n/d", "NDEATH/n")
_EVENT = '{"device":"d","event":{"event_type":"a","time":"2026-01-01T00:00:00Z","id":"1","x":[1]}}'
_RESULT = '{"device":"d","metrics":[],"outcome":"sent","sender":"hub","number":1}'
_TERMS = '{"run":"run","sender":"hub","number":1,"deadline":1e12}'


class _CheckingRig(HubRig):
    def _take(self, message):
        msgspec.msgpack.encode(message)  # Whatever the driver reports must reach the core.
        super()._take(message)


def sparkplug_hub() -> Target:
    """The first byte chooses the topic, and whether the node is a bridge."""
    plan = hub_plan()

    async def run(data: bytes) -> None:
        async with _CheckingRig(plan).running() as rig:
            if data[0] & 8:
                bridge = BridgeNode(rig)
                bridge.give_birth()
                await bridge.beat(2)
            else:
                rig.give_birth()
            topic = f"spBv1.0/plant/{_TYPES[data[0] % 8 % len(_TYPES)]}"
            body = field(3, rig.seq + 1) + data[1:]
            rig.on_message(topic, body, False)
            SparkplugDecoder(plan.bus).feed(0, "rx", traffic.pack(topic, body))
            rig.write(1.0)
            await anyio.sleep(2.5)

    motor = metric("Motor", [metric("Speed", 3, INT16)], TEMPLATE, alias=2)
    level = metric("level", 2.5, alias=1, time=5, properties={"Quality": 192, "readOnly": True})
    answered = metric("Fieldbridge/Answered", True, properties={"fieldbridge.answer_time": 1.0})
    own = [
        metric("Event", _EVENT),
        metric("Fieldbridge/Result", _RESULT),
        metric("Fieldbridge/Ping", "hub@1.0"),
        metric("Fieldbridge/Clock", 5.0),
        metric("Faults/d", "it is off"),
    ]
    bodies = payload(level, motor, answered, metric("out", 1, INT16), time=9), payload(*own)
    seeds = [bytes([first]) + body for first in (0, 1, 3, 8, 9, 10, 11) for body in bodies]
    return lambda data: run_virtual(lambda: run(data)) if data else None, seeds


def sparkplug_edge() -> Target:
    loop = asyncio.new_event_loop()
    host = OutputHost(scripted_core(loop), "sparkplug")
    entry = EdgeDevice(next(host.snapshot().devices()), Aliases(), allow_write=True)

    async def run(data: bytes) -> None:
        handler = CommandHandler(host, True, "run", Wakeup())
        handler.devices = {entry.id: entry}
        handler.receive(entry.id, data, retained=False)
        while data and not handler.results:  # noqa: ASYNC110
            await asyncio.sleep(0)
        for text in handler.results:
            assert CommandResult.parse(text).unsent
        read_heartbeat(data)

    seeds = [
        payload(metric("b", 1.5), metric("d", "text"), metric("e", True)),
        payload(metric("c", 3, INT16, properties={"fieldbridge.command": _TERMS})),
    ]
    return lambda data: loop.run_until_complete(run(data)), seeds
