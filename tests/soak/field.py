"""The devices of all five buses in one process, which tells what is true and when.

`python -m tests.soak.field SITE SEED` takes lines of `NUMBER BUS ORDER...`, and prints JSON.
"""

import asyncio
import itertools
import random
import re
import sys
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

import anyio
import msgspec

from adapters.kit import SerialAdapter
from adapters.kit.simulation.simulator import Pty
from bridge.config import registry
from bridge.config.load import load_site
from bridge.model.loop import run_precise
from tests.soak import site
from tests.soak.records import Done, Effect, FromField, Handover, Lag, Spoilt, Truth

CHANGE_S = 0.25
TICK_S = 0.02
LAG_S = 0.05
"""A longer hold-up of this process is told."""
CHANGES_PER_EVENT = 2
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


def tell(record: FromField) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(record) + b"\n")
    sys.stdout.buffer.flush()


class Field:
    def __init__(self, path: Path, seed: int) -> None:
        self._simulators: dict[str, Any] = {}
        self._ptys: dict[str, Pty] = {}
        self._chance = random.Random(seed)
        self._eventful = True
        for plan in load_site(path).buses:
            adapter = registry.adapter_for(plan.protocol)
            assert isinstance(adapter, SerialAdapter)
            simulator = self._simulators[plan.key] = adapter.build_simulator(plan.bus)
            simulator.say = partial(self._said, plan.key)
            self._watch_line(plan.key, simulator.wire)
            self._ptys[plan.key] = Pty(simulator.wire, Path(plan.bus.settings.port))
        self._watch_meter(self._simulators[site.PQM].meter)
        for counter in site.COUNTERS:
            key = counter.device.split("/")[1]
            self._order(site.TOKENBUS, f"load {key} {site.LOAD_W} 0")
            station = self._simulators[site.TOKENBUS].stations[key]
            station.on_latch = partial(self._latched, counter.path)
        self._order(site.PQM, "calm meter")
        self._order(site.SERIALPOWER, "value 13 0")  # the button is then pressed only by order

    async def run(self) -> None:
        orders = asyncio.StreamReader()
        loop = asyncio.get_running_loop()
        await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(orders), sys.stdin)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._change)
            tasks.start_soon(self._notice_lags)
            for key, simulator in self._simulators.items():
                tasks.start_soon(simulator.run)
                self._ptys[key].plug()
            async for line in orders:
                number, bus, order = line.decode().strip().split(maxsplit=2)
                self._order(bus, order)
                tell(Done(int(number)))
            tasks.cancel_scope.cancel()

    def _order(self, bus: str, order: str) -> None:
        match order:
            case "nothing":
                pass
            case "no more events":
                self._eventful = False
            case "unplug":
                self._ptys[bus].unplug()
            case "plug":
                self._ptys[bus].plug()
            case _:
                self._simulators[bus].order(order.split())

    async def _change(self) -> None:
        values = {
            point: itertools.cycle(self._chance.sample(range(4096), 4096)) for point in site.SIGNALS
        }
        for count in itertools.count(1):
            for point in site.SIGNALS:
                value, device = next(values[point]), point.device.split("/")[1]
                number = point.source.split(".")[1]
                order = _SETTERS[point.bus].format(device=device, number=number, value=value)
                self._order(point.bus, order)
                tell(Truth(point.path, value, monotonic()))
            if self._eventful and count % CHANGES_PER_EVENT == 0:
                captured = count % CHANGES_PER_WAVEFORM == 0
                self._order(site.PQM, "sag meter" if captured else "burst meter 1")
            if self._eventful and count % CHANGES_PER_PRESS == 0:
                self._order(site.SERIALPOWER, f"press 13 {count % 0x10000}")
            await anyio.sleep(CHANGE_S)

    async def _notice_lags(self) -> None:
        last = monotonic()
        while True:
            await anyio.sleep(TICK_S)
            if (now := monotonic()) - last > TICK_S + LAG_S:
                tell(Lag(None, last, now, now - last))
            last = now

    def _said(self, bus: str, line: str) -> None:
        if not (match := _EFFECT.match(line)):
            return
        device, name, value = f"{bus}/{match[1]}", match[2].replace(" ", "."), match[3]
        for point in site.OUTPUTS:
            if point.device == device and point.source.removesuffix(".word") == name:
                number = value == "on" if point.is_relay else int(value)
                tell(Effect(point.path, float(number), monotonic()))

    def _latched(self, path: str, registers: bytes) -> None:
        active_a = int.from_bytes(registers[15:18])
        tell(Truth(path, active_a, monotonic(), lasts=False))

    def _watch_line(self, bus: str, wire: Any) -> None:
        spoil = wire._spoil

        def watched(data: bytes) -> Any:
            if (heard := spoil(data)) != data:
                tell(Spoilt(bus, monotonic(), flipped=bool(heard)))
            return heard

        wire._spoil = watched

    def _watch_meter(self, meter: Any) -> None:
        hear = meter.hear

        def watched(*burst: Any) -> Any:
            for code, reply in (replies := hear(*burst)):
                if code == _NEXT_EVENT:
                    tell(Handover(int.from_bytes(reply[16:20]) or None, monotonic()))
            return replies

        meter.hear = watched


if __name__ == "__main__":
    run_precise(lambda: Field(Path(sys.argv[1]), int(sys.argv[2])).run())
