"""The lower edge of a `Line`: a real serial port, or the end of a simulated wire."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from adapters.kit.errors import PortError

Signal = Literal["cts", "dcd"]


class Parity(StrEnum):
    NONE = "N"
    EVEN = "E"
    ODD = "O"
    MARK = "M"
    SPACE = "S"


Runs = Sequence[tuple[Parity, bytes]]


class PortKind(StrEnum):
    SERIAL = "serial"
    PTY = "pty"
    SOCKET = "socket"
    RFC2217 = "rfc2217"

    @property
    def bytes_only(self) -> bool:
        """True if it has no parity, no breaks and no modem signals."""
        return self in (PortKind.PTY, PortKind.SOCKET)


def port_kind(port: str) -> PortKind:
    """What a `port` setting names. A link is followed, so the answer can change with it."""
    for kind in (PortKind.SOCKET, PortKind.RFC2217):
        if port.startswith(f"{kind}://"):
            return kind
    return PortKind.PTY if os.path.realpath(port).startswith("/dev/pts/") else PortKind.SERIAL


@dataclass(frozen=True, kw_only=True, slots=True)
class LineSettings:
    """Always eight data bits and one stop bit."""

    port: str
    baud: int
    parity: Parity = Parity.NONE
    echo: bool = False
    transmit: bool = True
    """False for a listener: the line then refuses to send."""
    rts: bool = True
    """The level of RTS once the port is open. It drops when the port closes."""

    @property
    def char_time(self) -> float:
        return (10 if self.parity is Parity.NONE else 11) / self.baud


class Port(ABC):
    kind: PortKind

    @abstractmethod
    def start(
        self, received: Callable[[bytes, float], None], lost: Callable[[PortError], None]
    ) -> None:
        """Begin to hand over bytes, each time with the earliest moment they can have arrived."""

    @abstractmethod
    async def write(self, data: bytes) -> None: ...

    @abstractmethod
    def write_runs(self, runs: Runs) -> None:
        """Send each run with its own parity. It blocks, to keep the gaps between runs short."""

    @abstractmethod
    async def drain(self) -> None: ...

    @abstractmethod
    def unsent(self) -> int:
        """How many written bytes are still held on this side."""

    @abstractmethod
    def set_break(self, on: bool) -> None: ...

    @abstractmethod
    def set_rts(self, level: bool) -> None: ...

    @abstractmethod
    def signal(self, name: Signal) -> bool: ...

    @abstractmethod
    def close(self) -> None:
        """Drop RTS and what is still unsent. Never raises."""
