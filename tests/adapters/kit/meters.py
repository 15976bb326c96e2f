"""A small polled bus that uses only the API of release 0.1, and takes no care of its port.

`3a?` asks meter 3 for channel a, and it answers `3a:7`. `3=5` sets it. Lines end with a line feed.
Digits after the question mark come back after the reply, so that a late one is known as such.
"""

import itertools
import re
from contextlib import suppress
from functools import partial

from adapters.kit import EchoError, Job, LineSettings, Scheduler, SerialAdapter, Simulator
from adapters.kit.testing import Bench
from bridge.model import (
    Bus,
    BusSettings,
    Device,
    DeviceSettings,
    LinkError,
    Outcome,
    Source,
    Timing,
)

REPLY_S = 0.1


class MeterSettings(DeviceSettings, frozen=True, kw_only=True):
    address: int
    polls: tuple[tuple[str, float], ...] = (("a", 1.0),)


class MeterDriver:
    def __init__(self, bus, host):
        self.bus, self.host = bus, host
        self.tags = itertools.count()
        self.addresses = {device.key: device.settings.address for device in bus.devices}

    async def drive(self, line):
        self.line = line
        jobs = [
            Job(device.key, period, partial(self.poll, device.key, channel), retries=2)
            for device in self.bus.devices
            for channel, period in device.settings.polls
        ]
        await Scheduler(self.host, jobs, self.write, partial(self.poll, channel="a")).run()

    async def poll(self, key, channel):
        line, question, reply = self.line, f"{self.addresses[key]}{channel}", b""
        tag = next(self.tags)
        line.discard()
        with suppress(EchoError):
            until = await line.write(f"{question}?{tag}\n".encode()) + REPLY_S
            while not reply.endswith(b"\n") and (more := await line.read(until)):
                reply += more
        if reply != f"{question}:7{tag}\n".encode():
            self.host.link_error(key, LinkError.FRAMING if reply else LinkError.TIMEOUT)
            return False
        self.host.report(key, {channel: 7})
        return True

    async def write(self, write):
        """It passes no deadline, does not drain, and gives the outcome that the test asks for."""
        await self.line.write(f"{self.addresses[write.device]}=5\n".encode())
        self.host.finish(write, Outcome(write.values["outcome"]))


class Meters(Simulator):
    def __init__(self, bus, wire):
        super().__init__(bus, wire)
        self.keys = {str(device.settings.address): device.key for device in bus.devices}
        self.channels = {"a", "b"}
        self.heard = []

    async def run(self):
        while burst := await self.wire.receive():
            text = burst.data.decode("latin-1").strip()
            self.heard.append(text[:3])
            asked = re.fullmatch(r"(\d)(\w)\?(\d*)", text)
            key = asked and self.keys.get(asked[1])
            if key and key not in self.silent and asked[2] in self.channels:
                self.wire.send(f"{text[:2]}:7{asked[3]}\n".encode(), device=key)


class MeterAdapter(SerialAdapter):
    bus_settings = BusSettings
    device_settings = MeterSettings

    def source(self, bus, device, name):
        return Source()

    def timing(self, bus):
        return Timing(period=lambda *_: 1.0, retry_time=0.5, write_timeout=2.0, answer_time=2.0)

    def line_settings(self, settings):
        return LineSettings(port=settings.port, baud=settings.baud, echo=settings.echo)

    def driver(self, bus, host):
        return MeterDriver(bus, host)

    def simulator(self, bus, wire):
        return Meters(bus, wire)


def meter(address, **polls):
    own = {"polls": tuple(polls.items())} if polls else {}
    return Device(f"m{address}", MeterSettings(address=address, **own))


def bus_of(*meters, port="/dev/ttyUSB0", **settings):
    return Bus("meters", BusSettings(port=port, **settings), meters or (meter(1),))


def bench_of(*meters, port=None, **settings):
    return Bench(MeterAdapter, bus_of(*meters, **settings), port)
