"""The class behind a `fieldbridge.adapters` entry point."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Generic

import msgspec

from bridge.model.bus import B, Bus, D
from bridge.model.commissioning import Console, Decoder, Survey, Workbench
from bridge.model.errors import UserError
from bridge.model.host import Host
from bridge.model.metrics import Metric
from bridge.model.sources import Source

if TYPE_CHECKING:
    import typer


@dataclass(frozen=True, slots=True)
class Problem:
    """A mistake in a bus's settings. The core finds its file and line."""

    message: str
    device: str | None = None
    key: str | None = None
    """The setting at fault, with dots between nested keys: `dialect.parity`."""
    warning: bool = False


@dataclass(frozen=True, kw_only=True, slots=True)
class Timing:
    """How fast a bus is, in seconds. The core derives its default limits from this."""

    period: Callable[[str, str], float]
    """Given a device's key and a source: how often a reading can be expected.

    `math.inf` for a source that reports only on change.
    """
    retry_time: float
    """What retries may add to one period."""
    write_timeout: float
    """The default for the setting of that name."""
    answer_time: float
    """The longest that a write sent at its deadline may take to get its outcome."""


class Adapter(ABC, Generic[B, D]):
    """One protocol. It keeps no state: the core and the bus's process each make their own."""

    bus_settings: type[B]
    device_settings: type[D]
    through_broker: ClassVar[bool] = False
    """True if `port` is no serial line, but a server that passes messages on.

    The adapter then checks `port` itself, and several buses may have the same. A write may outlive
    the bus's process in that server, so the core does not call it `failed` before its deadline.
    """

    @abstractmethod
    def source(self, bus: B, device: D, name: str) -> Source:
        """Describe a source, or raise `UnknownSource`."""

    def review(self, bus: Bus[B, D]) -> Iterable[Problem]:
        """Find the mistakes that no single setting shows."""
        return ()

    def only_listens(self, settings: B) -> bool:
        """Say whether the bus never sends. It is then read-only, and `check` says so."""
        return False

    @abstractmethod
    def timing(self, bus: Bus[B, D]) -> Timing:
        """Say how fast the bus is. This is only called if its review found no error."""

    def metrics(self, bus: Bus[B, D]) -> Sequence[Metric]:
        """The adapter's own metrics. Leave out those that this bus cannot see."""
        return ()

    def event_types(self, bus: B, device: D) -> Sequence[str]:
        """The events that a device emits whatever its points are."""
        return ()

    @abstractmethod
    async def run(self, bus: Bus[B, D], host: Host) -> None:
        """Serve the bus until cancelled, in a process of its own."""

    async def simulate(self, bus: Bus[B, D], console: Console, link: Path | None) -> None:
        """Play the bus's devices until cancelled. `link` is a stable name to give their port."""
        raise UserError(f"the adapter of bus {bus.key} has no simulator")

    def on_simulator(self, settings: B, port: str) -> B:
        """The settings with which the driver reaches its simulator at `port`."""
        return msgspec.structs.replace(settings, port=port)

    def decoder(self, bus: Bus[B, D]) -> Decoder | None:
        """A fresh decoder, for `trace` and `replay`. Without one they show plain bytes."""
        return None

    async def watch(self, bus: Bus[B, D], heard: Callable[[float, bytes], None]) -> None:
        """Hand over all that arrives at the port, with its time, and send nothing."""
        raise UserError(f"the adapter of bus {bus.key} cannot watch a port")

    async def listen_first(self, settings: B) -> None:
        """Raise `UserError` if `scan` would disturb another master. This must send nothing."""

    async def scan(self, settings: B, progress: Callable[[float], None]) -> Survey:
        """Look for devices, with reads only. `progress` takes the share that is done."""
        raise UserError("this protocol cannot be scanned")

    def commands(self, workbench: Workbench) -> "typer.Typer | None":
        """What `fieldbridge <protocol> ...` offers. Import typer here, not at the top."""
        return None
