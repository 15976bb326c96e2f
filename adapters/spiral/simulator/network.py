"""The simulated stations on their channel, and the orders that they take."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import anyio
import msgspec

from adapters.kit import Simulator, Wire
from adapters.spiral.settings import Dialect, RadioFaults, Spiral, StationSettings
from adapters.spiral.simulator.channel import Channel
from adapters.spiral.simulator.station import Station, StationReceiver, frame
from bridge.model import Device, Duration, Faults, Wakeup

INVENTED = Dialect(
    parity="even",
    address_digits=2,
    central=0,
    checksum_digits=2,
    analog_request="A",
    analog_reply="A{samples}",
    digital_request="D",
    digital_reply="D{ports}",
    relay_write="R{port}{on}{off}",
)
"""Made up for the simulator. No real station is known to speak it."""
STRANGER_S = (1.0, 5.0)
"""The shortest and longest time for which a stranger holds the channel."""
_STAND_INS = tuple(
    Device(f"station{code}", StationSettings(address=code, poll=Duration(0))) for code in (1, 2)
)
_LEVELS = {"on": True, "off": False}


class SpiralSimulator(Simulator):
    """Puts the simulated stations, and their central unless the bridge is it, on a wire."""

    ORDERS = (
        "analog DEVICE CHANNEL MEAN|free",
        "input DEVICE A.0 on|off|free",
        "relay DEVICE A.0 on|off",
        "relays DEVICE",
        "report DEVICE analog|digital",
        "truncate DEVICE",
        "restart DEVICE",
        "carrier TIME",
        "cutoff TIME",
        "busy 0..0.9",
        "squelch 0..1",
        "unasked TIME",
    )

    def __init__(self, bus: Spiral, wire: Wire) -> None:
        if not bus.devices and bus.settings.mode == "listen":
            bus = replace(bus, devices=_STAND_INS)  # so that there is something to hear
        super().__init__(bus, wire)
        self.channel = Channel(bus.settings, wire)
        self._settings = bus.settings
        self._dialect = bus.settings.dialect or INVENTED
        self._radio_faults = RadioFaults()
        self._faults_changed = Wakeup()
        self.stations = {
            device.key: Station(self._dialect, device.settings, self._printer_for(device.key))
            for device in bus.devices
        }

    def _printer_for(self, key: str) -> Callable[[str], None]:
        return lambda text: self.say(f"{key}: {text}")

    def set_faults(self, faults: Faults) -> None:
        super().set_faults(faults)
        if isinstance(faults, RadioFaults):
            self._radio_faults, self.channel.squelch = faults, faults.squelch
            self._faults_changed.fire()

    def order(self, words: list[str]) -> None:
        faults = self._radio_faults
        match words:
            case ["analog" | "input" | "relay" | "relays" | "report" | "truncate" | "restart", *_]:
                if len(words) < 2 or not self._order_station(self.known(words[1]), words):
                    super().order(words)
            case ["carrier", time] if (seconds := Duration.parse(time)) != math.inf:
                self.channel.occupy(seconds)
            case ["cutoff", time]:
                self.channel.cutoff = Duration.parse(time)
            case ["busy", share] if 0 <= float(share) <= 0.9:
                self.set_faults(msgspec.structs.replace(faults, busy=float(share)))
            case ["squelch", share] if 0 <= float(share) <= 1:
                self.set_faults(msgspec.structs.replace(faults, squelch=float(share)))
            case ["unasked", time] if Duration.parse(time) >= 1:
                self.set_faults(msgspec.structs.replace(faults, unasked=Duration.parse(time)))
            case _:
                super().order(words)

    def _order_station(self, key: str, words: list[str]) -> bool:
        station, now = self.stations[key], self.wire.now()
        match [words[0], *words[2:]]:
            case ["analog", channel, "free"]:
                station.analog.pop(_channel(station, channel), None)
            case ["analog", channel, mean] if 0 <= float(mean) <= 0xFFFF / 16:
                station.analog[_channel(station, channel)] = float(mean)
            case ["input", name, "free"]:
                station.inputs.pop(_bit(station, name), None)
            case ["input", name, "on" | "off" as level]:
                station.inputs[_bit(station, name)] = _LEVELS[level]
            case ["relay", name, "on" | "off" as level]:
                station.switch(_bit(station, name), _LEVELS[level], now)
            case ["relays"]:
                closed = (f"{'ABCD'[n // 8]}.{n % 8}" for n, on in enumerate(station.relays) if on)
                self.say(f"{key}: relays on: {' '.join(closed) or 'none'}")
            case ["report", "analog" | "digital" as what]:
                self._report(key, analog=what == "analog")
            case ["truncate"]:
                station.truncate = True
            case ["restart"]:
                for relay in [n for n, on in enumerate(station.relays) if on]:
                    station.switch(relay, False, now)
            case _:
                return False
        return True

    async def run(self) -> None:
        if self._settings.dialect is None:
            self.say("the site has no dialect, so these stations speak an invented one")
        async with anyio.create_task_group() as tasks:
            for task in (self.channel.run, self._play_strangers, self._send_unasked):
                tasks.start_soon(task)
            if self._settings.mode == "listen":
                tasks.start_soon(self._play_central)
            reader = StationReceiver(self._dialect)
            while burst := await self.wire.receive():
                if not self.channel.carries(burst):
                    continue
                for byte in burst.data:
                    if body := reader.hear(byte):
                        self._deliver(body)

    def _deliver(self, body: str) -> None:
        for key, station in self.stations.items():
            if body.startswith(station.prefix) and key not in self.silent:
                reply = station.obey(body.removeprefix(station.prefix), self.wire.now())
                if reply:
                    self.channel.queue(reply, key)

    def _report(self, key: str, *, analog: bool) -> None:
        station, now = self.stations[key], self.wire.now()
        data = station.analog_data(now) if analog else station.digital_data(now)
        if data and key not in self.silent:
            self.channel.queue(data, key)

    async def _pause(self, mean: float) -> bool:
        """Wait for a random time. False if the faults were changed meanwhile."""
        seconds = mean * self.wire.random.expovariate(1) if mean != math.inf else mean
        return not await self._faults_changed.wait(self.wire.now() + seconds)

    async def _play_strangers(self) -> None:
        while True:
            share = self._radio_faults.busy
            if await self._pause(sum(STRANGER_S) / 2 * (1 - share) / share if share else math.inf):
                await self.channel.wait_until_free()
                seconds = self.wire.random.uniform(*STRANGER_S)
                self.channel.occupy(seconds)
                await anyio.sleep(seconds)

    async def _send_unasked(self) -> None:
        random = self.wire.random
        while self.stations:
            if await self._pause(self._radio_faults.unasked):
                self._report(random.choice(list(self.stations)), analog=random.random() < 0.25)

    async def _play_central(self) -> None:
        dialect, due = self._dialect, {}
        for key, station in self.stations.items():
            own = station.settings
            inputs = own.poll if own.digital_poll is None else own.digital_poll
            due[key, dialect.digital_request, inputs] = self.wire.now()
            due[key, dialect.analog_request, own.poll] = self.wire.now()
        while True:
            key, request, period = poll = min(due, key=due.__getitem__)
            await anyio.sleep_until(max(due[poll], self.wire.now() + self._settings.rest))
            station = self.stations[key]
            self.channel.queue(frame(dialect, station.settings.address, dialect.central, request))
            await self.channel.wait_until_free()
            self._deliver(station.prefix + request)
            await self.channel.wait_until_free()
            due[poll] = max(due[poll] + period, self.wire.now())


def _channel(station: Station, text: str) -> int:
    if not 0 <= int(text) < station.settings.analog_channels:
        raise ValueError(f"this station has {station.settings.analog_channels} analog channels")
    return int(text)


def _bit(station: Station, name: str) -> int:
    ports = "ABCD"[: station.settings.digital_ports]
    if not re.fullmatch(r"[A-D]\.[0-7]", name) or name[0] not in ports:
        raise ValueError(f"give a port and a bit, such as A.0; the ports are: {ports or 'none'}")
    return 8 * ports.index(name[0]) + int(name[2])
