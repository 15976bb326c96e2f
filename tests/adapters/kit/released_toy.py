"""The example adapter of version 0.1.0. It must keep working as it is, so never update it."""

import re
from functools import partial
from typing import Annotated

from msgspec import Meta

from adapters.kit import (
    Job,
    LineSettings,
    Scheduler,
    SerialAdapter,
    Simulator,
    TooLate,
    duplicate_addresses,
)
from bridge.model import (
    BusSettings,
    DeviceSettings,
    Duration,
    LinkError,
    Outcome,
    Source,
    Timing,
    UnknownSource,
)

REPLY_S = 0.5
SOURCES = {
    "temperature": Source(),
    "target": Source(readable=False, writable=True, integer=True, limits=(50, 300)),
}


class Thermostat(DeviceSettings, frozen=True, kw_only=True):
    address: Annotated[int, Meta(ge=1, le=9)]
    poll: Duration = Duration(1)


class ToyDriver:
    def __init__(self, bus, host):
        self.bus, self.host = bus, host
        self.devices = {device.key: device.settings for device in bus.devices}

    async def drive(self, line):
        self.line = line
        jobs = [
            Job(key, device.poll, partial(self.poll, key), self.bus.settings.retries)
            for key, device in self.devices.items()
        ]
        await Scheduler(self.host, jobs, self.write, probe=self.poll).run()

    async def ask(self, key, request, expected, deadline=float("inf")):
        """The reply's text, or None."""
        line, address = self.line, self.devices[key].address
        if line.discard():  # an old reply must not pass for this request's
            self.host.link_error(None, LinkError.UNEXPECTED)
        began, reply = line.now(), b""
        sent = await line.write(f"{address}{request}\n".encode(), deadline)
        while not reply.endswith(b"\n") and (more := await line.read(sent + REPLY_S)):
            reply += more
        self.host.requested(key, line.now() - began)
        if match := re.fullmatch(f"{address}:({expected})\n".encode(), reply):
            return match[1].decode()
        self.host.link_error(key, LinkError.FRAMING if reply else LinkError.TIMEOUT)
        return None

    async def poll(self, key):
        asked = self.line.now()
        text = await self.ask(key, "?", "-?[0-9]{1,4}")
        if text is not None:
            self.host.report(key, {"temperature": int(text)}, sampled=asked)
        return text is not None

    async def write(self, write):
        try:
            done = await self.ask(write.device, f"={write.values['target']}", "ok", write.deadline)
        except TooLate:
            self.host.finish(write, Outcome.FAILED, "not sent: the deadline had passed")
        else:
            outcome = Outcome.CONFIRMED if done else Outcome.FAILED
            self.host.finish(write, outcome, None if done else "it did not answer")


class ToySimulator(Simulator):
    def __init__(self, bus, wire):
        super().__init__(bus, wire)
        self.keys = {device.settings.address: device.key for device in bus.devices}
        self.targets = {}

    async def run(self):
        heard = b""
        while burst := await self.wire.receive():
            *requests, heard = (heard + burst.data).split(b"\n")
            for request in requests:
                match = re.fullmatch(rb"([1-9])(?:\?|=([0-9]+))", request)
                key = match and self.keys.get(int(match[1]))
                if key and key not in self.silent:
                    if match[2]:
                        self.targets[key] = int(match[2])
                    self.wire.send(match[1] + (b":ok\n" if match[2] else b":215\n"))


class ToyAdapter(SerialAdapter):
    bus_settings = BusSettings
    device_settings = Thermostat

    def source(self, bus, device, name):
        if name not in SOURCES:
            raise UnknownSource("a thermostat has temperature and target")
        return SOURCES[name]

    def review(self, bus):
        return duplicate_addresses(bus)

    def timing(self, bus):
        polls = {device.key: device.settings.poll for device in bus.devices}
        exchange = REPLY_S + 6 * self.line_settings(bus.settings).char_time
        return Timing(
            period=lambda device, source: max(polls[device], len(polls) * exchange),
            retry_time=bus.settings.retries * exchange,
            write_timeout=3 * exchange,
            answer_time=exchange,
        )

    def line_settings(self, settings):
        return LineSettings(port=settings.port, baud=settings.baud)

    def driver(self, bus, host):
        return ToyDriver(bus, host)

    def simulator(self, bus, wire):
        return ToySimulator(bus, wire)
