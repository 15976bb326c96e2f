"""The devices of all five buses in one process, which tells what is true and when.

`python -m tests.soak.field SITE SEED BUS=KIND...` takes lines of `NUMBER BUS ORDER...`, and
prints JSON.
"""

import asyncio
import sys
from pathlib import Path
from time import monotonic
from typing import Any

import anyio
import msgspec

from adapters.kit.simulation.simulator import Pty
from adapters.kit.testing.bench import PORTS
from bridge.config.load import load_site
from bridge.model.loop import run_precise
from tests.soak.devices import Devices
from tests.soak.records import Done, FromField, Lag
from tests.soak.serial_server import SerialServer
from tests.soak.setups import NETWORK

TICK_S = 0.02
LAG_S = 0.05
"""A longer hold-up of this process is told."""


def tell(record: FromField) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(record) + b"\n")
    sys.stdout.buffer.flush()


class Field:
    def __init__(self, path: Path, seed: int, kinds: dict[str, str]) -> None:
        buses = load_site(path).buses
        self._devices = Devices(buses, seed, tell, monotonic)
        self._ports: dict[str, Any] = {}
        for plan in buses:
            wire, port = self._devices.simulators[plan.key].wire, plan.bus.settings.port
            wire.port_faults = PORTS[kinds[plan.key]][1]
            is_server = kinds[plan.key] in NETWORK
            self._ports[plan.key] = SerialServer(wire, port) if is_server else Pty(wire, Path(port))

    async def run(self) -> None:
        orders = asyncio.StreamReader()
        loop = asyncio.get_running_loop()
        await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(orders), sys.stdin)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._devices.run)
            tasks.start_soon(self._notice_lags)
            for port in self._ports.values():
                port.plug()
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
            case "unplug" | "plug" | "cut" | "mend":
                getattr(self._ports[bus], order)()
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
    _kinds = dict(word.split("=") for word in sys.argv[3:])
    run_precise(lambda: Field(Path(sys.argv[1]), int(sys.argv[2]), _kinds).run())
