"""The devices of all five buses in one process, which tells what is true and when.

`python -m tests.soak.field SITE SEED` takes lines of `NUMBER BUS ORDER...`, and prints JSON.
"""

import asyncio
import sys
from pathlib import Path
from time import monotonic

import anyio
import msgspec

from adapters.kit.simulation.simulator import Pty
from bridge.config.load import load_site
from bridge.model.loop import run_precise
from tests.soak.devices import Devices
from tests.soak.records import Done, FromField, Lag

TICK_S = 0.02
LAG_S = 0.05
"""A longer hold-up of this process is told."""


def tell(record: FromField) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(record) + b"\n")
    sys.stdout.buffer.flush()


class Field:
    def __init__(self, path: Path, seed: int) -> None:
        buses = load_site(path).buses
        self._devices = Devices(buses, seed, tell, monotonic)
        self._ptys = {
            plan.key: Pty(self._devices.simulators[plan.key].wire, Path(plan.bus.settings.port))
            for plan in buses
        }

    async def run(self) -> None:
        orders = asyncio.StreamReader()
        loop = asyncio.get_running_loop()
        await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(orders), sys.stdin)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._devices.run)
            tasks.start_soon(self._notice_lags)
            for pty in self._ptys.values():
                pty.plug()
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
                self._devices.eventful = False
            case "unplug":
                self._ptys[bus].unplug()
            case "plug":
                self._ptys[bus].plug()
            case _:
                self._devices.order(bus, order)

    async def _notice_lags(self) -> None:
        last = monotonic()
        while True:
            await anyio.sleep(TICK_S)
            if (now := monotonic()) - last > TICK_S + LAG_S:
                tell(Lag(None, last, now, now - last))
            last = now


if __name__ == "__main__":
    run_precise(lambda: Field(Path(sys.argv[1]), int(sys.argv[2])).run())
