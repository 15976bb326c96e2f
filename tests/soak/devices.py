"""The simulated devices of all five buses, which tell what is true and when."""

import itertools
import random
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import anyio

from adapters.kit import SerialAdapter
from bridge.config import registry
from bridge.config.plan import BusPlan
from tests.soak import site
from tests.soak.records import Effect, FromField, Handover, Hang, Spoilt, Truth

CHANGE_S = 0.25
CHANGES_PER_EVENT = 4
CHANGES_PER_PRESS = 6
CHANGES_PER_WAVEFORM = 40
_NEXT_EVENT = 0x06
_EFFECT = re.compile(r"(\w+): (dac|relay A\.\d|to\.\d+) = (\w+)")
_SETTERS = {
    site.PBUS: "adc {device} 4 {value}",
    site.SPIRAL: "analog {device} 0 {value}",
    site.SERIALPOWER: "value {number} {value}",
    site.PQM: "result {device} {number} uint32 {value}",
}


class Devices:
    def __init__(
        self,
        buses: Iterable[BusPlan],
        seed: int,
        tell: Callable[[FromField], None],
        now: Callable[[], float],
    ) -> None:
        self.simulators: dict[str, Any] = {}
        self.eventful = True
        self._chance = random.Random(seed)
        self._tell = tell
        self._now = now
        for plan in buses:
            adapter = registry.adapter_for(plan.protocol)
            assert isinstance(adapter, SerialAdapter)
            simulator = self.simulators[plan.key] = adapter.build_simulator(plan.bus)
            simulator.say = partial(self._said, plan.key)
            self._watch_line(plan.key, simulator.wire)
        self._signals = [point for point in site.SIGNALS if point.bus in self.simulators]
        for counter in site.COUNTERS:
            key = counter.device.split("/")[1]
            self.order(site.TOKENBUS, f"load {key} {site.LOAD_W} 0")
            station = self.simulators[site.TOKENBUS].stations[key]
            station.on_latch = partial(self._latched, counter.path)
        if self._signals:
            self._watch_meter(self.simulators[site.PQM].meter)
            self.order(site.PQM, "calm meter")
            self.order(site.SERIALPOWER, "value 13 0")  # the button is then pressed only by order

    async def run(self) -> None:
        async with anyio.create_task_group() as tasks:
            for simulator in self.simulators.values():
                tasks.start_soon(simulator.run)
            if self._signals:
                tasks.start_soon(self._change)
            await self._watch_base(self.simulators[site.TOKENBUS].base)

    def order(self, bus: str, order: str) -> None:
        self.simulators[bus].order(order.split())

    async def _change(self) -> None:
        values = {
            point: itertools.cycle(self._chance.sample(range(4096), 4096)) for point in site.SIGNALS
        }
        for count in itertools.count(1):
            for point in site.SIGNALS:
                value, device = next(values[point]), point.device.split("/")[1]
                number = point.source.split(".")[1]
                order = _SETTERS[point.bus].format(device=device, number=number, value=value)
                self.order(point.bus, order)
                self._tell(Truth(point.path, value, self._now()))
            if self.eventful and count % CHANGES_PER_EVENT == 0:
                captured = count % CHANGES_PER_WAVEFORM == 0
                self.order(site.PQM, "sag meter" if captured else "burst meter 1")
            if self.eventful and count % CHANGES_PER_PRESS == 0:
                self.order(site.SERIALPOWER, f"press 13 {count % 0x10000}")
            await anyio.sleep(CHANGE_S)

    async def _watch_base(self, base: Any) -> None:
        while base and not (base.hung or base.overrun):  # noqa: ASYNC110 - It has no signal.
            await anyio.sleep(1)
        if base:
            self._tell(Hang(self._now()))

    def _said(self, bus: str, line: str) -> None:
        if not (match := _EFFECT.match(line)):
            return
        device, name, value = f"{bus}/{match[1]}", match[2].replace(" ", "."), match[3]
        for point in site.OUTPUTS:
            if point.device == device and point.source.removesuffix(".word") == name:
                number = value == "on" if point.is_relay else int(value)
                self._tell(Effect(point.path, float(number), self._now()))

    def _latched(self, path: str, registers: bytes) -> None:
        active_a = int.from_bytes(registers[15:18])
        self._tell(Truth(path, active_a, self._now(), lasts=False))

    def _watch_line(self, bus: str, wire: Any) -> None:
        spoil = wire._spoil

        def watched(data: bytes) -> Any:
            if (heard := spoil(data)) != data:
                self._tell(Spoilt(bus, self._now(), flipped=bool(heard)))
            return heard

        wire._spoil = watched

    def _watch_meter(self, meter: Any) -> None:
        hear = meter.hear

        def watched(*burst: Any) -> Any:
            for code, reply in (replies := hear(*burst)):
                if code == _NEXT_EVENT:
                    self._tell(Handover(int.from_bytes(reply[16:20]) or None, self._now()))
            return replies

        meter.hear = watched
