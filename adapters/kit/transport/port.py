"""The lower edge of a `Line`: a real serial port, or the end of a simulated wire."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal, Self

from adapters.kit.transport.errors import PortError
from bridge.model import BusSettings, Duration

UART_LATENCY_S = 0.01
_FIFO_TIMEOUT_BITS = 40
"""A 16550 holds the last bytes of a message for four character times."""
USB_LATENCY_S = 0.03
"""An FTDI adapter holds received bytes for up to 16 ms. Unknown local ports get this too."""
NETWORK_LATENCY_S = 0.2
_UART_NAME = re.compile(r"tty(S|AMA|AML|LP|MSM|O|PS|SAC|STM|THS|mxc)\d+")

Signal = Literal["cts", "dcd"]


class Parity(StrEnum):
    """The parity bit of a character. The values are pyserial's."""

    NONE = "N"
    EVEN = "E"
    ODD = "O"
    MARK = "M"
    SPACE = "S"


Runs = Sequence[tuple[Parity, bytes]]


class PortKind(StrEnum):
    """What a port leads to, which decides what it can carry besides bytes."""

    SERIAL = "serial"
    PTY = "pty"
    SOCKET = "socket"
    RFC2217 = "rfc2217"

    @property
    def bytes_only(self) -> bool:
        """True if it has no parity, no breaks and no modem signals."""
        return self in (PortKind.PTY, PortKind.SOCKET)

    @property
    def network(self) -> bool:
        """True if it leads to a serial server."""
        return self in (PortKind.SOCKET, PortKind.RFC2217)


def port_kind(port: str) -> PortKind:
    """What a `port` setting names. A link is followed, so the answer can change with it."""
    for kind in (PortKind.SOCKET, PortKind.RFC2217):
        if port.startswith(f"{kind}://"):
            return kind
    return PortKind.PTY if os.path.realpath(port).startswith("/dev/pts/") else PortKind.SERIAL


def is_usb(port: str) -> bool:
    """Whether a device path leads to a USB adapter, by its name or else by its place in sysfs."""
    if os.path.basename(os.path.realpath(port)).startswith(("ttyUSB", "ttyACM")):
        return True
    with suppress(OSError):
        number = os.stat(port).st_rdev
        return "/usb" in os.path.realpath(f"/sys/dev/char/{os.major(number)}:{os.minor(number)}")
    return False


def default_latency(port: str, baud: int) -> float:
    """Return the latency, in seconds, that is assumed for this kind of port."""
    if port_kind(port).network:
        return NETWORK_LATENCY_S
    if _UART_NAME.fullmatch(os.path.basename(os.path.realpath(port))) and not is_usb(port):
        return round(UART_LATENCY_S + _FIFO_TIMEOUT_BITS / baud, 3)
    return USB_LATENCY_S


def port_latency(settings: BusSettings) -> float:
    """The most that a bus's port adds to a request and its reply, beyond their time on the wire."""
    # An adapter may have a `latency` key of its own, with another type and meaning.
    if isinstance(settings.latency, Duration):
        return settings.latency
    return default_latency(settings.port, settings.baud)


@dataclass(frozen=True, kw_only=True, slots=True)
class LineSettings:
    """How a port is opened. A character always has eight data bits."""

    port: str
    baud: int
    parity: Parity = Parity.NONE
    stop_bits: Literal[1, 2] = 1
    echo: bool = False
    transmit: bool = True
    """False for a listener: the line then refuses to send."""
    rts: bool = True
    """The level of RTS once the port is open. It drops when the port closes."""
    dtr: bool = True
    """The level of DTR once the port is open."""
    latency: float | None = None
    """As `port_latency` gives it. With None, the default for this kind of port."""
    rs485: Literal["kernel", "rts"] | None = None
    """Who turns the driver round. A pseudo-terminal has no driver, and ignores this."""
    max_gap: float | None = None
    """The longest idle time that the devices allow between the runs of `Line.write_runs`."""
    polled: bool = True
    """False if devices also speak unasked, so that such bytes are no sign of a fault."""

    @classmethod
    def of(cls, settings: BusSettings, **own: Any) -> Self:
        """Take the keys that every bus has from its settings, and the rest from `own`."""
        common: dict[str, Any] = {
            "port": settings.port,
            "baud": settings.baud,
            "echo": settings.echo,
            "latency": port_latency(settings),
        }
        if settings.rs485 in ("kernel", "rts"):
            common["rs485"] = settings.rs485
        return cls(**(common | own))

    @property
    def char_time(self) -> float:
        parity_bits = 0 if self.parity is Parity.NONE else 1
        return (1 + 8 + parity_bits + self.stop_bits) / self.baud

    @property
    def idle_rts(self) -> bool:
        """The level of RTS on opening. An RS-485 driver that hangs on RTS must begin off."""
        return self.rts and self.rs485 is None


class Port(ABC):
    """What a `Line` needs of a port."""

    kind: PortKind
    usb = False

    @abstractmethod
    def start(
        self, received: Callable[[bytes, float], None], lost: Callable[[PortError], None]
    ) -> None:
        """Begin to hand over bytes, each time with the earliest moment they can have arrived."""

    def pause_reading(self, seconds: float) -> None:  # noqa: B027 - it only saves wake-ups
        """Let input gather for this long, if the port can, and then hand it over in one piece."""

    @abstractmethod
    async def write(self, data: bytes) -> None:
        """Hand bytes over for sending. They may not have left when this returns."""

    @abstractmethod
    def write_runs(self, runs: Runs) -> float:
        """Send each run with its own parity, and return the longest idle gap between two runs.

        It blocks, to keep those gaps short.
        """

    async def drain(self) -> None:  # noqa: B027 - most ports need nothing here
        """Wait for bytes that `unsent` cannot see."""

    def give_up_after(self, seconds: float) -> None:  # noqa: B027 - only a network needs it
        """Have the kernel drop what is written next if it has not left by then."""

    @abstractmethod
    def unsent(self) -> int:
        """How many written bytes are still held on this side. Raises `PortError` if unknown."""

    @abstractmethod
    def set_break(self, on: bool) -> None:
        """Begin or end a break."""

    @abstractmethod
    def set_rts(self, level: bool) -> None:
        """Raise or drop RTS."""

    @abstractmethod
    def signal(self, name: Signal) -> bool:
        """Return the level of a modem signal."""

    @abstractmethod
    def close(self) -> None:
        """Drop RTS and what is still unsent. Never raises."""
