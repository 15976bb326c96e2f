"""A whole bridge as a user runs it, with its simulators in processes of their own."""

import itertools
import json
import signal
import textwrap
import urllib.request
from contextlib import ExitStack
from functools import cached_property

from prometheus_client.parser import text_string_to_metric_families
from ruamel.yaml import YAML

from tests.support.modbus import Master
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.processes import FIELDBRIDGE, Process
from tests.support.waiting import free_port, until

BASE = "fieldbridge/test"

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def http_get(port, path):
    with _direct.open(f"http://127.0.0.1:{port}{path}", timeout=30) as reply:
        return reply.read().decode()


def parse_metrics(text):
    """Samples as (name without `fieldbridge_`, labels, value)."""
    return [
        (sample.name.removeprefix("fieldbridge_"), sample.labels, sample.value)
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    ]


class Plant:
    """Use it in a `with` block, which starts everything and ends it again.

    `buses` is the YAML under `buses:`. A bus without a `port` gets a simulator. `modbus`, `mqtt`
    and `http` are keys to add to those blocks, or None to leave one out; `top` likewise.
    """

    def __init__(self, directory, buses, *, modbus=(), mqtt=(), http=(), top=(), broker_config=""):
        self.directory = directory
        self.site = directory / "site.yaml"
        self.state_dir = directory / "state"
        self.modbus_port, self.http_port = free_port(), free_port()
        self.buses = YAML(typ="safe", pure=True).load(textwrap.dedent(buses))
        self.simulators = {}
        self.bridge = self.broker = None
        self.blocks = {"version": 1, "name": "test", **dict(top)}
        for key, extra, port in (
            ("modbus", modbus, self.modbus_port),
            ("http", http, self.http_port),
        ):
            if extra is not None:
                self.blocks[key] = {"listen": f"127.0.0.1:{port}", **dict(extra)}
        self._mqtt, self._broker_config = mqtt, broker_config
        self._simulated = [key for key, bus in self.buses.items() if "port" not in bus]
        for key in self._simulated:
            self.buses[key]["port"] = str(directory / f"{key}.port")
        self._command_ids = itertools.count()
        self._stack = ExitStack()

    def __enter__(self):
        try:
            if self._mqtt is not None:
                self.broker = Mosquitto(self.directory, self._broker_config)
                self._stack.callback(self.broker.stop)
                url = f"mqtt://127.0.0.1:{self.broker.port}"
                self.blocks["mqtt"] = {"url": url, **dict(self._mqtt)}
                self.mqtt = Subscriber(self.broker.port)
                self._stack.callback(self.mqtt.close)
            self.write_site()
            for key in self._simulated:
                link = self.buses[key]["port"]
                simulator = Process(*FIELDBRIDGE, "simulate", self.site, key, "--link", link)
                self.simulators[key] = self._stack.enter_context(simulator)
            for simulator in self.simulators.values():
                simulator.wait_for("/dev/pts/")
            self.start()
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, kind, *error):
        self._stack.close()
        print("\n".join(self.bridge.lines[-200:]))  # pytest shows it if the test has failed
        assert kind or "Traceback" not in self.bridge.text

    def write_site(self):
        """After a change to `blocks` or `buses`."""
        self.site.write_text(json.dumps(self.blocks | {"buses": self.buses}, indent=1))

    def start(self, *options, **popen):
        """Start the bridge, for instance again after `kill`."""
        self.bridge = Process(*FIELDBRIDGE, "run", self.site, *options, **popen)
        self._stack.enter_context(self.bridge)
        self.__dict__.pop("modbus", None)
        if "modbus" in self.blocks or "http" in self.blocks:
            self.bridge.wait_for("listening on")
        if "http" in self.blocks and self.blocks["http"].keys().isdisjoint({"tls", "token"}):
            until(lambda: self.bridge.wait_for("http: listening") and self.get("/readyz"))

    def kill(self):
        self.bridge.stop(signal.SIGKILL)

    def reload(self):
        """Write the site and send SIGHUP. Returns the log line with the verdict."""
        self.write_site()
        start = len(self.bridge.lines)
        self.bridge.send_signal(signal.SIGHUP)
        return self.bridge.wait_for("reloaded", start)

    def adapter_pid(self, bus):
        return until(lambda: self.bridge.children()[bus])

    def order(self, bus, line):
        """Give a simulator an order. Returns what it printed before its `ok`."""
        simulator = self.simulators[bus]
        start = len(simulator.lines)
        simulator.send(line)

        def verdict():
            said = simulator.lines[start:]
            assert not any(each.startswith("error: ") for each in said), said
            return "ok" in said and [said[: said.index("ok")]]

        return until(verdict, f"the answer to {line!r}")[0]

    @cached_property
    def modbus(self):
        """A `Master` that stays connected."""
        return self._stack.enter_context(until(lambda: Master(self.modbus_port)))

    def get(self, path):
        return http_get(self.http_port, path)

    def metric(self, name, **labels):
        """The sum of the samples that have these labels; None if there is none."""
        samples = parse_metrics(self.get("/metrics"))
        found = [v for n, own, v in samples if n == name and labels.items() <= own.items()]
        return sum(found) if found else None

    def retained(self, topic):
        """The last text that MQTT brought on a topic below the site's. Raises `KeyError`."""
        return self.mqtt.latest[f"{BASE}/{topic}"]

    def point(self, path):
        """The last that MQTT said of `bus/device/point`. Raises `KeyError`."""
        return json.loads(self.retained(path))

    def wait_for(self, path, **fields):
        """Until MQTT shows a point with these fields, such as `value` or `quality`."""
        return until(
            lambda: (state := self.point(path)).items() >= fields.items() and state,
            f"{path} to have {fields}",
        )

    def events(self, device):
        """The events that MQTT has brought from `bus/device`."""
        return self.mqtt.on(f"{BASE}/{device}/event")

    def results(self, path):
        return self.mqtt.on(f"{BASE}/{path}/result")

    def command(self, path, value):
        """Write over MQTT, and return the first result."""
        tag = f"command-{next(self._command_ids)}"
        until(lambda: self.retained("status") == "online")
        self.mqtt.publish(f"{BASE}/{path}/set", json.dumps({"value": value, "id": tag}))
        return until(lambda: [each for each in self.results(path) if each["id"] == tag])[0]
