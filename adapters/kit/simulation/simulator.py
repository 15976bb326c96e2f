"""Simulated devices, and the pseudo-terminal on which they are served."""

import asyncio
import os
import tty
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import anyio
import msgspec

from adapters.kit.simulation.simulated_line import Wire
from bridge.model import Bus, Console, Duration, Faults, UserError

_COMMON_ORDERS = (
    "silence DEVICE, resume DEVICE, loss 0..1, damage 0..1, delay TIME, unplug, plug",
    "slow DEVICE TIME, stray 0..1, echo on|off, batch TIME, round_trip TIME, jitter TIME",
)


class Simulator(ABC):
    """The devices of one bus, at the far end of a `Wire`."""

    ORDERS: ClassVar[tuple[str, ...]] = ()
    """The forms of the orders that a subclass adds, for the help line."""

    def __init__(self, bus: Bus[Any, Any], wire: Wire) -> None:
        self.wire = wire
        self.faults = bus.settings.simulate
        self.silent: set[str] = set()
        """The keys of devices that must behave as if their cable were cut."""
        self.say: Callable[[str], None] = lambda line: None
        """Tells the user what a device did, such as `das: dac = 2748`."""
        self._keys = [device.key for device in bus.devices]

    @abstractmethod
    async def run(self) -> None: ...

    def set_faults(self, faults: Faults) -> None:
        """Override this if faults belong somewhere other than on the serial line."""
        self.faults = self.wire.faults = faults

    def order(self, words: list[str]) -> None:
        """Carry out a typed line, or raise `ValueError`. Subclasses pass on what is not theirs."""
        match words:
            case ["silence", key]:
                self.silent.add(self.known(key))
            case ["resume", key]:
                self.silent.discard(self.known(key))
            case ["loss" | "damage" | "stray" as name, share] if 0 <= float(share) <= 1:
                self._change_faults(**{name: float(share)})
            case ["delay" | "batch" | "round_trip" | "jitter" as name, time]:
                self._change_faults(**{name: Duration.parse(time)})
            case ["echo", "on" | "off" as state]:
                self._change_faults(echo=state == "on")
            case ["slow", key, time]:
                self._change_faults(slow=self.faults.slow | {self.known(key): Duration.parse(time)})
            case _:
                raise ValueError(f"orders: {', '.join((*_COMMON_ORDERS, *self.ORDERS))}")

    def _change_faults(self, **changes: Any) -> None:
        # The constructor checks the values, and an adapter may have its own subclass of Faults.
        self.set_faults(type(self.faults)(**(msgspec.structs.asdict(self.faults) | changes)))

    def known(self, key: str) -> str:
        if key not in self._keys:
            raise ValueError(f"no device {key}; there are: {', '.join(self._keys)}")
        return key


class Pty:
    """Joins a wire to a pseudo-terminal that can be unplugged."""

    def __init__(self, wire: Wire, link: Path | None) -> None:
        if link and link.exists() and not link.is_symlink():
            raise UserError(f"{link} exists and is not a link, so it will not be replaced")
        self._wire = wire
        self._link = link
        self._ends: tuple[int, int] | None = None
        wire.bytes_only = True
        wire.to_bridge = self._write

    def plug(self) -> str:
        self.unplug()
        # The far end stays open here, or the near end would fail whenever no bridge has it.
        near, far = self._ends = os.openpty()
        tty.setraw(far)
        os.set_blocking(near, False)
        asyncio.get_running_loop().add_reader(near, self._read, near)
        path = os.ttyname(far)
        if self._link:
            try:
                self._link.unlink(missing_ok=True)
                self._link.symlink_to(path)
            except OSError as error:
                raise UserError(f"cannot make the link {self._link}: {error.strerror}") from error
        return path

    def unplug(self) -> None:
        if self._ends:
            if self._link:
                with suppress(OSError):
                    self._link.unlink()
            asyncio.get_running_loop().remove_reader(self._ends[0])
            for end in self._ends:
                os.close(end)
            self._ends = None

    def _read(self, near: int) -> None:
        with suppress(BlockingIOError):
            self._wire.from_bridge(os.read(near, 65536), None)

    def _write(self, data: bytes) -> None:
        if self._ends:
            with suppress(BlockingIOError):  # nobody is reading: the bytes are lost, as on a wire
                os.write(self._ends[0], data)


async def serve(simulator: Simulator, console: Console, link: Path | None) -> None:
    """Run a simulator on a pseudo-terminal, and answer each order with `ok` or `error: ...`."""
    pty = Pty(simulator.wire, link)
    try:
        console.say(pty.plug())
        simulator.say = console.say
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(simulator.run)
            while True:
                try:
                    match await console.order():
                        case ["unplug"]:
                            pty.unplug()
                        case ["plug"]:
                            console.say(pty.plug())
                        case words:
                            simulator.order(words)
                    console.say("ok")
                except ValueError as error:
                    console.say(f"error: {error}")
    finally:
        pty.unplug()
