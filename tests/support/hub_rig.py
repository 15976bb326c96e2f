"""The hub's driver on virtual time, with the test as its broker and a real point table."""

import asyncio
import json
from contextlib import asynccontextmanager
from pathlib import Path

import anyio

from adapters.sparkplug.driver.driver import HubDriver
from bridge.cli.yaml_writer import as_tree
from bridge.config.load import plan_site
from bridge.config.parsing.diagnostics import Place, Report
from bridge.core.points.table import Table
from bridge.model import Host, Write, messages
from tests.support import sparkplug
from tests.support.sparkplug import INT64, metric, payload

POINTS = {
    "level": {"source": "level"},
    "speed": {"source": "Motor/Speed"},
    "out": {"source": "out", "writable": True},
}


def hub_plan(**keys):
    devices = {"tank": {"node": "n", "device": "d", "points": POINTS}}
    bus = {"protocol": "sparkplug", "port": "mqtt://127.0.0.1:1", "group": "plant", **keys}
    site = {"version": 1, "buses": {"halls": bus | {"devices": devices}}}
    return plan_site(Path("site.yaml"), as_tree(site, Place("site.yaml", 1)), Report()).buses[0]


class HubRig:
    """The bus has the device `tank`, which is `d` of the node `plant/n`."""

    def __init__(self, plan, notes=None):
        self.now = asyncio.get_running_loop().time
        self.published, self.outcomes, self.events, self.notes = [], [], [], dict(notes or {})
        self.fault = None
        self.broker_answers = True
        self.seq = 0
        self._table = Table(self.now)
        self._device = self._table.add_bus(plan).devices["tank"]
        self.host = Host(self._take, notes=self.notes, directory=Path(), read_only=False)
        self._driver = HubDriver(plan.bus, self.host)

    @asynccontextmanager
    async def running(self):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._driver.attend)
            tasks.start_soon(self._driver.drive, self)
            await anyio.sleep(0.01)
            tasks.start_soon(self._make_round_trips)
            await anyio.sleep(0.01)
            yield self
            tasks.cancel_scope.cancel()

    async def _make_round_trips(self):
        while True:
            if self.broker_answers:
                self.on_round_trip(self.now())
            await anyio.sleep(1)

    def _take(self, message):
        table, device = self._table, self._device
        match message:
            case messages.Readings():
                table.report(device, message.values, message.sampled, message.quality)
            case messages.Vouched():
                table.vouch(device, message.until)
            case messages.Answered():
                table.answered(device, message.time)
            case messages.Offline():
                self.fault = message.cause
                table.set_online(device, False)
            case messages.Finished():
                self.outcomes.append(message)
            case messages.Store():
                self.notes.update(message.notes)
                self.events += [message.event] if message.event else []
                self.host.deliver(messages.Stored(message.id, True))
        table.commit()

    def point(self, key="level"):
        self._table.expire()
        return self._device.points[key]

    def shows(self, key="level"):
        """The value, or else the name of the quality."""
        point = self.point(key)
        return str(point.quality) if point.value is None else point.value

    def write(self, value, within=5.0, source="out"):
        self.host.deliver(Write(len(self.outcomes), "tank", {source: value}, self.now() + within))

    # The link, as the driver sees it

    async def subscribe(self, filters):
        return set()

    async def round_trip(self):
        while not self.broker_answers:  # noqa: ASYNC110
            await anyio.sleep(0.1)

    def publish(self, topic, data, expiry=None):
        self.published.append(sparkplug.read(topic, data))

    def abort(self, reason):
        self.aborted = reason

    # The edge node

    def send(self, message_type, *metrics, time=None, retained=False):
        self.seq = 0 if message_type == "NBIRTH" else self.seq + 1
        seq = None if message_type == "NDEATH" else self.seq % 256
        topic = f"spBv1.0/plant/{message_type}/n" + ("/d" if message_type[0] == "D" else "")
        self.on_message(topic, payload(*metrics, seq=seq, time=time), retained)

    def give_birth(self, *metrics, node=(), bd_seq=0):
        self.send("NBIRTH", metric("bdSeq", bd_seq, INT64), *node)
        self.send("DBIRTH", *(metrics or (metric("level", 1.5), metric("out", 0.0))))

    def commands(self, name):
        return [m for message in self.published for m in message.metrics if m.name == name]

    def rebirth_requests(self):
        return len(self.commands("Node Control/Rebirth"))


class BridgeNode:
    """Adds a bridge's own metrics. Its steady clock is `offset` ahead of the hub's."""

    def __init__(self, rig, offset=-7200.0):
        self._rig, self._offset = rig, offset
        self._pings_seen = 0

    def clock(self):
        return self._rig.now() + self._offset

    def give_birth(self, *metrics, simulated=False):
        values = {"Protocol": 1, "Run": "run", "Simulated": simulated, "Clock": 0.0}
        values |= {"Messages": 0, "Ping": "", "Result": ""}
        node = [metric(f"Fieldbridge/{name}", value) for name, value in values.items()]
        self._rig.give_birth(*metrics, node=[*node, metric("Event", "")])

    def make_heartbeat(self):
        """Return a function that delivers it."""
        pings = self._rig.commands("Fieldbridge/Ping")[self._pings_seen :]
        self._pings_seen += len(pings)
        metrics = [metric("Fieldbridge/Ping", each.value) for each in pings]
        metrics.append(metric("Fieldbridge/Clock", self.clock()))
        return lambda: self._rig.send(
            "NDATA", metric("Fieldbridge/Messages", self._rig.seq + 1), *metrics
        )

    async def beat(self, count):
        for _ in range(count):
            await anyio.sleep(1)
            self.make_heartbeat()()

    def terms(self):
        """Those of the last command."""
        return json.loads(self._rig.commands("out")[-1].properties["fieldbridge.command"])

    def answer(self, outcome, **fields):
        terms = {key: self.terms()[key] for key in ("sender", "number")}
        result = {"device": "d", "metrics": ["out"], "outcome": outcome, **terms, **fields}
        self._rig.send("NDATA", metric("Fieldbridge/Result", json.dumps(result)))
