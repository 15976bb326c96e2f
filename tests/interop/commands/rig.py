"""A running bridge with one stand-in device, and the ways in which the tests command it."""

import itertools
import json
import os
import signal
import socket
import struct
from contextlib import contextmanager

from tests.interop.commands.devices import OUTPUTS
from tests.support.bridge_fixture import BASE, Plant
from tests.support.modbus import Master, Refused, frame
from tests.support.waiting import until

UNIT = 1
SAFE_AFTER_S = 0.6
GOOD, ASSUMED, INVALID = 1, 2, 5
BAD_VALUE, BUSY = 0x03, 0x06
REGISTERS = {
    name: number for number, name in enumerate((*OUTPUTS, "alias", "tripping", "sensor", "huge"))
}


def points_of(device):
    points = {name: {"source": device.source(name), "writable": True} for name in OUTPUTS}
    points["alias"] = dict(points["plain"])
    points["tripping"] = points["pump"] | {"feedback": "running", "feedback_timeout": "500ms"}
    points["pump"] |= {"feedback": "running", "feedback_timeout": "1m"}
    for mode in ("latest", "changes", "each"):
        points[mode]["write_mode"] = mode
    off = 0 if device.has_numbers else False
    points["guarded"] |= {"safe_value": off, "safe_after": f"{SAFE_AFTER_S}s"}
    points["restored"]["restore"] = True
    points["sensor"] = {"source": device.sensor_source, "stale_after": "1h"}
    points["huge"] = {"formula": "sensor + 70000"}
    for name, point in points.items():
        point |= {"register": REGISTERS[name], "type": "uint16"}
    return points | {"running": {"formula": "sensor"}}


def request(name, *values, transaction):
    """A Modbus frame that writes the point of this name and those after it."""
    data = struct.pack(f">{len(values)}H", *values)
    pdu = struct.pack(">BHHB", 16, REGISTERS[name], len(values), len(data)) + data
    return frame(UNIT, pdu, transaction)


def replies(master, count):
    """The next replies, each as its exception code or None."""
    pdus = [master.receive()[1] for _ in range(count)]
    return [pdu[1] if pdu[0] & 0x80 else None for pdu in pdus]


class Site(Plant):
    """Time-outs are long and there are no retries, so each arrival at the device is one write."""

    def __init__(self, directory, device, line):
        keys = {"unit_id": UNIT, "points": points_of(device), **device.device_keys}
        bus = {"port": line.port, "retries": 0, "write_timeout": "20s", "devices": {"d": keys}}
        super().__init__(directory, json.dumps({"b": bus | device.bus_keys}), http=None)
        self.device, self.line = device, line
        self._transactions = itertools.count(1)

    def wait_until_served(self):
        until(lambda: self.quality("sensor") == GOOD, "the sensor to be read")
        until(lambda: self.retained("status") == "online")

    def master(self, source="127.0.0.1"):
        """A further connection, which the bridge has already accepted."""
        master = Master(self.modbus_port, source)
        # Otherwise the kernel would hold a second request until the first is acknowledged.
        master.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        master.read(UNIT, 0x4000)
        return master

    def read(self, name):
        """The register, or None if the bridge answers with an exception."""
        try:
            return self.modbus.read(UNIT, REGISTERS[name])
        except Refused:
            return None

    def quality(self, name):
        return self.modbus.read(UNIT, 0x4000 + REGISTERS[name])

    def write(self, name, value, master=None):
        """Returns the exception code, or None."""
        master = master or self.modbus
        master.socket.sendall(self.requests(name, value))
        return replies(master, 1)[0]

    def requests(self, name, *values):
        """One request for each value, to be sent together."""
        return b"".join(request(name, each, transaction=self.transaction()) for each in values)

    def transaction(self):
        return next(self._transactions)

    def send(self, master, data):
        """Send requests, and return when the bridge has read them."""
        master.socket.sendall(data)
        for _ in range(2):
            self.quality("sensor")

    def publish(self, name, value, tag, **fields):
        """Send an MQTT command, and return when the bridge has read it."""
        command = {"value": value, "id": tag, **fields}
        self.mqtt.publish(f"{BASE}/b/d/{name}/set", json.dumps(command))
        assert self.command("b/d/sensor", 0)["outcome"] == "rejected"

    def results_of(self, name, tag, count=1):
        def results():
            found = [each for each in self.results(f"b/d/{name}") if each["id"] == tag]
            return len(found) >= count and found

        return until(results, f"{count} results for {tag}")

    def flush(self):
        """Send a write of no interest, and wait for it. All that was sent before has arrived."""
        flushes = self.device.received["flush"]
        seen = len(flushes)
        assert self.write("flush", 1) is None
        until(lambda: len(flushes) > seen, "a write to arrive")

    def received(self, name):
        """All that has reached an output since the test began."""
        self.flush()
        return self.device.received[name]

    @contextmanager
    def bus_held(self):
        """Writes pile up inside, as behind a slow poll: the adapter's process stands still."""
        adapter = self.adapter_pid("b")
        os.kill(adapter, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(adapter, signal.SIGCONT)
