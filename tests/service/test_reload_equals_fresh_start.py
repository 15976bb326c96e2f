"""Reloads between random valid sites, under load, end where a fresh start ends."""

import json
import os
import random
import struct
import threading
import zlib
from contextlib import ExitStack, contextmanager
from unittest import mock

import anyio
import pytest
from anyio.from_thread import start_blocking_portal

from bridge.config.load import load_site
from bridge.core.points.observers import Observer
from bridge.core.processes.bus_supervisor import Supervisor
from bridge.model import Outcome, Source, Write, clock, messages
from bridge.service.service import running
from tests.support import core_fixture
from tests.support.bridge_fixture import http_get, parse_metrics
from tests.support.modbus import Master, Refused, code_of
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.waiting import free_port, until

SEEDS = range(int(os.environ.get("RELOAD_SEEDS", "2")))
RELOADS = 8
UNITS = (0, 1, 2, 3, 4, 5, 6, 255)
KNOB = {"source": "knob", "writable": True, "register": 0, "type": "uint16"}
STEADY = {
    "protocol": "scripted",
    "port": "/dev/steady",
    "devices": {"dev": {"unit_id": 6, "points": {"knob": KNOB}}},
}


async def play_adapter(supervisor):
    """Every source always reads the same, so that two bridges can be compared."""

    def take(message):
        if isinstance(message, Write):
            supervisor.receive([messages.Finished(message.id, Outcome.CONFIRMED, None)])

    supervisor.send = take
    try:
        supervisor.receive([messages.PortState(True)])
        while True:
            for key, device in supervisor.bus.devices.items():
                polled = [name for name in device.by_source if name[0] in "nbk"]
                values = {name: zlib.crc32(name.encode()) % 97 for name in polled}
                now = clock.now()
                supervisor.receive(
                    [messages.Answered(key, now), messages.Readings(key, values, now)]
                )
            await anyio.sleep(0.02)
    finally:
        supervisor.ended(None)


@pytest.fixture(autouse=True)
def _scripted_adapter():
    with (
        core_fixture.scripted_protocol(),
        mock.patch.dict(core_fixture.SOURCES, knob=Source(writable=True)),
        mock.patch.object(Supervisor, "run", play_adapter),
    ):
        yield


def random_points(chance, first_register):
    points = {"base": {"source": f"n.{chance.randrange(5)}"}}
    for slot, key in enumerate(chance.sample("pqrstu", chance.randrange(5))):
        register = {"register": first_register + 2 * slot}
        points[key] = chance.choice(
            [
                {"source": f"n.{chance.randrange(5)}", "scale": chance.choice([1, 2]), **register},
                {"source": f"b.{chance.randrange(5)}", "bit": first_register + slot},
                {"source": "link.online", "type": "uint16", **register},
                {"source": "events.count", **register},
                {"source": f"dac.{slot}", "writable": True, "type": "uint16", **register},
                {"formula": "base + 1", **register},
            ]
        )
    return points


def edited(chance, bus):
    """The bus with the same sources, so that it is not restarted."""
    bus = json.loads(json.dumps(bus))
    for device in bus["devices"].values():
        points = device["points"]
        if chance.random() < 0.3:
            device["unit_id"] = chance.randint(1, 5)
        if chance.random() < 0.3:
            device["on_bad"] = chance.choice(["exception", "marker"])
        points["base"]["scale"] = chance.choice([1, 3, 5])
        key = chance.choice(sorted(points))
        if key != "base":
            point = points.pop(key)
            if chance.random() < 0.3:
                point = {k: v for k, v in point.items() if k not in ("register", "bit", "type")}
            points[chance.choice([key, f"{key}2"])] = point | {"name": f"N{chance.randrange(9)}"}
    return bus


def random_site(chance, earlier):
    """Buses and devices come, go, change, stay, and trade their unit ids."""
    buses = {"steady": STEADY}
    for number, key in chance.sample(list(enumerate("abc")), chance.randint(1, 3)):
        devices = {
            name: {
                "address": index + 1,
                "unit_id": chance.randint(1, 5),
                "on_bad": chance.choice(["exception", "marker"]),
                "points": random_points(chance, 20 * number + 10 * index),
            }
            for index, name in enumerate(chance.sample("xyz", chance.randint(1, 2)))
        }
        buses[key] = {"protocol": "scripted", "port": f"/dev/{key}", "devices": devices}
        if key in earlier and chance.random() < 0.6:
            buses[key] = edited(chance, earlier[key]) if chance.random() < 0.7 else earlier[key]
    return buses, chance.choice([{}, {"default_unit": 6}])


class Bridge:
    """A whole bridge in this process, with a broker of its own."""

    def __init__(self, stack, directory, buses, modbus):
        directory.mkdir()
        self.site, self.modbus_port, self.http_port = directory / "s.yaml", free_port(), free_port()
        self.broker = Mosquitto(directory)
        stack.callback(self.broker.stop)
        self.write_site(buses, modbus)
        self.portal = stack.enter_context(start_blocking_portal())
        bridge = self.portal.wrap_async_context_manager(running(load_site(self.site), False))
        self.core, self.reloader = stack.enter_context(bridge)

    def write_site(self, buses, modbus):
        site = {
            "version": 1,
            "name": "test",
            "modbus": {"listen": f"127.0.0.1:{self.modbus_port}", **modbus},
            "mqtt": {"url": f"mqtt://127.0.0.1:{self.broker.port}", "home_assistant": True},
            "http": {"listen": f"127.0.0.1:{self.http_port}"},
            "buses": buses,
        }
        self.site.write_text(json.dumps(site))

    def reload(self, buses, modbus):
        """Whether it succeeded."""
        self.write_site(buses, modbus)
        self.portal.call(self.reloader.reload)
        return "fieldbridge_reload_failed 0" in http_get(self.http_port, "/metrics")

    def modbus(self):
        addresses = [(1, at) for at in range(60)] + [(3, at) for at in range(60)]
        addresses += [(3, 0x4000 + at) for at in range(0, 60, 2)]
        image = {}
        with Master(self.modbus_port) as master:
            for unit in UNITS:
                for function, at in addresses:
                    try:
                        image[unit, function, at] = master.ask(
                            unit, struct.pack(">BHH", function, at, 1)
                        )
                    except Refused as refusal:
                        image[unit, function, at] = refusal.code
        return image

    def retained(self):
        late = Subscriber(self.broker.port)
        late.publish("end", "of the retained messages")
        until(lambda: "end" in late.latest)
        late.close()
        kept = {topic: text for topic, text, retained in late.messages if retained}
        # These two have counts and times only, so it is enough that they are there.
        return {
            topic: "" if topic.endswith(("/heartbeat", "/link")) else without_times(text)
            for topic, text in kept.items()
        }

    def http(self):
        samples = parse_metrics(http_get(self.http_port, "/metrics"))
        wanted = ("point_value", "point_quality", "bus_up", "device_up")
        points = without_times(http_get(self.http_port, "/api/v1/points"))
        return points, [sample for sample in samples if sample[0] in wanted]


def without_times(text):
    def drop(pairs):
        return {key: value for key, value in pairs if key not in ("time", "age")}

    return json.loads(text, object_pairs_hook=drop) if text[0] in "[{" else text


@contextmanager
def under_load(bridge):
    """Clients read everything and write to the steady bus, which must never notice a reload."""
    stop, codes = threading.Event(), []

    def load():
        with Master(bridge.modbus_port) as master:
            while not stop.wait(0.001):
                codes.append(code_of(master.read, 6, 0))
                codes.append(code_of(master.write, 6, 0, "H", len(codes) % 100))
                code_of(master.read, UNITS[len(codes) // 2 % len(UNITS)], 0, "10H")
                if len(codes) % 20 == 0:
                    http_get(bridge.http_port, "/api/v1/points")
        codes.append("ended in good order")

    with Master(bridge.modbus_port) as master:
        until(lambda: code_of(master.read, 6, 0) is None)
    thread = threading.Thread(target=load)
    thread.start()
    try:
        until(lambda: codes)
        yield
    finally:
        stop.set()
        thread.join()
    assert set(codes) == {None, "ended in good order"}


def assert_equal_in_the_end(reloaded, fresh):
    until(lambda: fresh.retained().get("fieldbridge/test/status") == "online")
    until(lambda: any(topic.startswith("homeassistant/") for topic in fresh.retained()))
    for look in (Bridge.http, Bridge.modbus, Bridge.retained):
        try:
            until(lambda look=look: look(reloaded) == look(fresh))
        except AssertionError:
            assert look(reloaded) == look(fresh)


@pytest.mark.parametrize("seed", SEEDS)
def test_reloads_under_load_end_where_a_fresh_start_ends(tmp_path, seed):
    chance = random.Random(seed)
    buses, modbus = random_site(chance, {})
    with ExitStack() as stack:
        reloaded = Bridge(stack, tmp_path / "reloaded", buses, modbus)
        until(lambda: reloaded.retained().get("fieldbridge/test/status") == "online")
        with under_load(reloaded):
            for _ in range(RELOADS):
                buses, modbus = random_site(chance, buses)
                assert reloaded.reload(buses, modbus)
        assert_equal_in_the_end(reloaded, Bridge(stack, tmp_path / "fresh", buses, modbus))


def test_a_fault_inside_a_reload_is_logged_and_the_old_site_runs_on(tmp_path, caplog):
    class Faulty(Observer):
        replanned = mock.Mock(side_effect=[RuntimeError("planted fault"), None, None])

    chance = random.Random(1)
    old, new = random_site(chance, {}), random_site(chance, {})
    with ExitStack() as stack:
        reloaded = Bridge(stack, tmp_path / "reloaded", *old)
        reloaded.core.table.observers.insert(1, Faulty())

        assert not reloaded.reload(*new)

        assert "planted fault" in caplog.text
        assert_equal_in_the_end(reloaded, Bridge(stack, tmp_path / "fresh", *old))
        with mock.patch("bridge.service.planner.load_site", side_effect=RecursionError):
            assert not reloaded.reload(*new)
        assert reloaded.reload(*new)
