"""What an adapter and the command line exchange outside a running bridge."""

from collections.abc import Mapping, MutableMapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

from bridge.model.bus import Bus
from bridge.model.history import BusHistory
from bridge.model.sources import Value

Direction = Literal["tx", "rx"]


@dataclass(frozen=True, slots=True)
class Decoded:
    """One frame, or one run of bytes that is no frame, in words."""

    direction: Direction
    data: bytes
    text: str
    readings: Sequence[tuple[str, Mapping[str, Value | None]]] = ()
    """Device keys and raw values: what a driver reports when it gets this far."""


class Decoder(Protocol):
    """Follows recorded or live traffic without taking part in it."""

    def feed(self, time: float, direction: Direction, data: bytes) -> Sequence[Decoded]:
        """Take the next bytes. With no bytes, it only says that `time` has come."""


@dataclass(frozen=True, slots=True)
class Survey:
    """What a scan found."""

    devices: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The `devices` block of a site file, without Modbus addresses."""
    remarks: Sequence[str] = ()
    """What the user should know; when nothing was found, what was seen instead."""
    bus: Mapping[str, Any] = field(default_factory=dict)
    """Keys of the bus that the scan has found out. Those that the user gave come first."""


class Console(Protocol):
    """The terminal of `fieldbridge simulate`."""

    def say(self, line: str) -> None:
        """Print a line. The first one must be the path of the simulated port."""

    async def order(self) -> list[str]:
        """Wait for the words of the next line that the user types."""


class Workbench(Protocol):
    """What the core lends to an adapter's own commands."""

    def bus(self, site: Path, key: str | None) -> Bus[Any, Any]:
        """Load a bus of this adapter's protocol. Without `key`, the site must have just one."""

    def history(
        self, site: Path, key: str, simulated: bool | None = None
    ) -> AbstractContextManager[BusHistory]:
        """Open the history of a bus, whether or not a bridge is running.

        Without `simulated`, it is that of the bridge that runs, or else the real plant's. Raises
        `UserError` if the site keeps none.
        """

    def notes(self, site: Path, key: str) -> AbstractContextManager[MutableMapping[str, Any]]:
        """Open the notes of a bus (see `Host.notes`); each change is on disk when it returns.

        Raises `UserError` while a bridge is running on that site.
        """
