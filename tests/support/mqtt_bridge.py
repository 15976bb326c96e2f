"""A core and its MQTT output in this process, with the test in the place of the adapter."""

import json
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace
from unittest import mock

import anyio
from anyio.from_thread import start_blocking_portal

from bridge.config import registry
from bridge.config.load import load_site
from bridge.core.core import Core
from bridge.core.output_host import OutputHost
from bridge.model import Write, clock, messages
from tests.support.core_fixture import Scripted
from tests.support.waiting import until

BASE = "fieldbridge/test"
POINTS = {"level": {"source": "n"}, "out": {"source": "dac", "writable": True}}


class _WithEvents(Scripted):
    def event_types(self, bus, device):
        return ("alarm",)


class MqttBridge:
    """The site `test` with the devices `bus/dev` and `bus/other`. Keywords are keys of `mqtt`.

    In a `with` block it runs, and may be started again after `stop` or `kill`.
    """

    BLOCK = "mqtt"

    def __init__(self, directory, port, *, points=POINTS, simulated=False, **mqtt):
        directory.mkdir(exist_ok=True)
        self.site = directory / "site.yaml"
        self.points = dict(points)
        self.mqtt = {"url": f"mqtt://127.0.0.1:{port}", **mqtt}
        self.bus_keys = {}
        self.commands = []
        """The values that have been given to the bus."""
        self._simulated = simulated
        self._stack = ExitStack()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.kill()

    def start(self):
        devices = {"dev": {"points": self.points}, "other": {"address": 2, "points": POINTS}}
        bus = {"protocol": "scripted", "port": "/dev/null", "devices": devices, **self.bus_keys}
        site = {"version": 1, "name": "test", self.BLOCK: self.mqtt, "buses": {"bus": bus}}
        self.site.write_text(json.dumps(site))
        entries = {"scripted": SimpleNamespace(load=lambda: _WithEvents)}
        with mock.patch.object(registry, "_entry_points", return_value=entries):
            plan = load_site(self.site)
            self._portal = self._stack.enter_context(start_blocking_portal())
            self._task, _ = self._portal.start_task(self._run, plan)
        self._feed(messages.PortState(True))
        self._feed(*(messages.Answered(key, clock.now()) for key in devices))

    async def _run(self, plan, task_status):
        self._stopping, self._scope = anyio.Event(), anyio.CancelScope()
        with closing(Core(plan, self._simulated)) as self.core, self._scope:
            self.core.supervisors["bus"].send = self._take
            host = OutputHost(self.core, self.BLOCK)
            self.output = registry.output_for(self.BLOCK).create(host, plan.outputs[self.BLOCK])
            async with self.output.serving():
                task_status.started()
                await self._stopping.wait()
        assert host.failure is None, repr(host.failure)

    def _take(self, message):
        if isinstance(message, Write):
            self.commands += message.values.values()

    def stop(self):
        self._end(self._stopping.set)

    def kill(self):
        """The connection just ends, so the broker sends the will."""
        self._end(self._scope.cancel)

    def _end(self, how):
        with self._stack:
            if not self._task.done():
                self._portal.call(how)
            self._task.result(30)

    def _feed(self, *batch):
        self._portal.call(self.core.supervisors["bus"].receive, list(batch))

    def report(self, **values):
        self._feed(messages.Readings("dev", values, clock.now()))

    def event(self, number, device="dev", **fields):
        event = messages.Event(device, "alarm", time.time(), {"number": number, **fields})
        bus = self.core.table.buses["bus"]
        assert self._portal.call(self.core.events.store, bus, messages.Store(0, {}, event))

    def metric(self, name):
        families = self._portal.call(
            lambda: [family for export in self.core.exporters for family in export()]
        )
        return next(family for family in families if family.name == f"{self.BLOCK}_{name}").samples[
            0
        ][1]

    def wait_until_online(self):
        until(lambda: self.metric("status_heard"))

    def wait_until_standing_by(self):
        until(lambda: self.metric("name_taken") and not self.metric("connected"))
