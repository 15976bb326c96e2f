"""The simulated stations, with whatever the bus's mode has at the end of the serial line."""

import asyncio
import math
from collections import Counter

import msgspec

from adapters.kit import Simulator, Wire
from adapters.tokenbus.settings import TokenBus
from adapters.tokenbus.simulator.base import OriginalBase
from adapters.tokenbus.simulator.modem import SimulatedModem
from adapters.tokenbus.simulator.radio_channel import Radio, RadioChannel
from adapters.tokenbus.simulator.station import Station
from bridge.model import Faults


class NackCount:
    """The NACKs on the air, by station. The token after the copies ends each."""

    def __init__(self) -> None:
        self.by_address: Counter[int] = Counter()
        self._jamming = False

    def see(self, sender: Radio, packet: bytes) -> None:
        if not isinstance(sender, Station):
            if packet[1] == 0x12 and not self._jamming:
                self.by_address[packet[3]] += 1
            self._jamming = packet[1] == 0x12


class TokenBusSimulator(Simulator):
    """Puts a bus's stations, and its modem or original base, on one radio channel."""

    ORDERS = (
        "loss DEVICE 0..1",
        "modem_loss 0..1",
        "load DEVICE WATTS VARS",
        "voltage DEVICE VOLTS",
        "restart DEVICE",
        "pattern DEVICE on|off",
        "show DEVICE",
        "base restart|show",
    )

    def __init__(self, bus: TokenBus, wire: Wire) -> None:
        super().__init__(bus, wire)
        self.air = RadioChannel(asyncio.get_running_loop(), self.faults.seed, self.faults.loss)
        self.nacks = NackCount()
        self.air.on_packet = self.nacks.see
        self.stations = {device.key: Station(self.air, device.settings) for device in bus.devices}
        self.base: OriginalBase | None = None
        self.modem: SimulatedModem | None = None
        mode = bus.settings.mode
        if mode != "master":
            serial = wire.send if mode == "base_station" else None
            self.base = OriginalBase(self.air, max(self.air.stations, default=1), serial)
        if mode != "base_station":
            self.modem = SimulatedModem(self.air, wire.send)

    def set_faults(self, faults: Faults) -> None:
        self.faults = faults
        self.air.loss = faults.loss
        self.wire.faults = msgspec.structs.replace(faults, loss=0.0)

    async def run(self) -> None:
        while burst := await self.wire.receive():
            if self.modem:
                self.modem.from_host(burst.data)
            elif self.base:
                for byte in burst.data:
                    self.base.key(byte)

    def order(self, words: list[str]) -> None:
        match words:
            case ["loss", key, share] if 0 <= float(share) <= 1:
                self._station(key).loss = float(share)
            case ["modem_loss", share] if self.modem and 0 <= float(share) <= 1:
                self.modem.loss = float(share)
            case ["load", key, watts, vars_]:
                chip = self._station(key).chip
                chip.watts, chip.vars = [_number(watts) / 3] * 3, [_number(vars_) / 3] * 3
                chip.drifts = False
            case ["voltage", key, volts] if _number(volts) >= 0:
                self._station(key).chip.volts = [float(volts)] * 3
            case ["restart", key]:
                self._station(key).restart()
            case ["pattern", key, "on" | "off" as switch]:
                self._station(key).test_pattern = switch == "on"
            case ["show", key]:
                self._show(key)
            case ["base", "restart"] if self.base:
                self.base.restart()
            case ["base", "show"] if self.base:
                self.say(
                    f"base: runs = {len(self.base.runs)}, overrun = {int(self.base.overrun)}, "
                    f"hung = {int(self.base.hung)}"
                )
            case _:
                super().order(words)
                for key, station in self.stations.items():
                    station.off = key in self.silent

    def _station(self, key: str) -> Station:
        station = self.stations[self.known(key)]
        station.chip.advance(self.wire.now())
        return station

    def _show(self, key: str) -> None:
        station = self._station(key)
        chip = station.chip
        self.say(
            f"{key}: state = {station.state}, command = {station.echo:02X}, "
            f"nacks = {self.nacks.by_address[station.address]}, watts = {sum(chip.watts):.1f}, "
            f"vars = {sum(chip.vars):.1f}, volts = {chip.volts[0]:.1f}, "
            f"imported = {chip.imported:.6f}, exported = {chip.exported:.6f}"
        )


def _number(text: str) -> float:
    number = float(text)
    if not math.isfinite(number) or abs(number) > 1e12:
        raise ValueError(f"{text} is out of range")
    return number
