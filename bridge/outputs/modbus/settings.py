"""The `modbus` block."""

import math
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from bridge.config.settings.addressing import RegisterSettings, UnitId
from bridge.config.settings.tls import ServerTls
from bridge.config.settings.types import Listen, Network
from bridge.model import Duration, Settings

_FIXED_SILENCE_ABOVE_BAUD = 19200
_FIXED_SILENCE_S = 0.00175
_UART_FIFO_CHARACTERS = 20
"""A UART hands bytes over when it has up to 16, or when 4 more could have come."""
_SERIAL_LATENCY_S = 0.05
_NETWORK_LATENCY_S = 0.25


class ModbusTls(ServerTls, frozen=True, kw_only=True):
    """Modbus/TCP Security, in which every client shows a certificate."""

    ca_file: Annotated[Path, Meta(description="The authorities that sign clients' certificates.")]
    listen: Annotated[
        Listen | None,
        Meta(description="A port for TLS beside the plain one. By default, TLS takes its place."),
    ] = None
    allow_write: Annotated[
        tuple[Network, ...] | None,
        Meta(description="Networks that may write over TLS. By default, modbus.allow_write."),
    ] = None


class RtuSettings(Settings, frozen=True, kw_only=True):
    """One serial port, or one TCP port for RTU frames."""

    port: Annotated[Path | None, Meta(description="A serial port of this machine.")] = None
    listen: Annotated[Listen | None, Meta(description="A port for RTU frames over TCP.")] = None
    baud: Annotated[int, Meta(ge=50, le=4_000_000)] = 19200
    parity: Literal["none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1
    allow_write: Annotated[bool, Meta(description="The serial master may write.")] = False
    reply_within: Annotated[Duration, Meta(description="No reply is sent later.")] = Duration(0.8)
    units: Annotated[
        Annotated[tuple[UnitId, ...], Meta(min_length=1)] | None,
        Meta(description="The unit ids that answer on this line. By default, all."),
    ] = None
    echo: Annotated[
        bool | None, Meta(description="The adapter hears what it sends. By default, it is learnt.")
    ] = None
    latency: Annotated[
        Duration | None, Meta(description="The longest that the port holds bytes back.")
    ] = None
    rs485: Annotated[
        Literal["kernel"] | None, Meta(description="The kernel turns the RS-485 driver round.")
    ] = None

    def __post_init__(self) -> None:
        if (self.port is None) == (self.listen is None):
            raise ValueError("give either port, for a serial line, or listen, for RTU over TCP")
        if self.port and any(part.endswith(":") for part in self.port.parts):
            raise ValueError(
                "port is a serial port of this machine. Let a serial server connect to a port "
                "that is given with listen"
            )
        if self.listen and self.allow_write:
            raise ValueError("over TCP, modbus.allow_write says who may write")
        if self.listen and self.rs485:
            raise ValueError("rs485 is for a serial port")
        if not 0 < self.reply_within < math.inf:
            raise ValueError("reply_within must be a time above 0, and not never")
        if self.latency is not None and self.latency >= self.reply_within:
            raise ValueError("latency must be shorter than reply_within")

    @property
    def character_time(self) -> float:
        """The seconds that a byte takes on the line, and 0 over TCP."""
        if self.port is None:
            return 0.0
        parity_bits = 0 if self.parity == "none" else 1
        return (1 + 8 + parity_bits + self.stop_bits) / self.baud

    @property
    def silence(self) -> float:
        """The seconds of silence that Modbus demands before a frame."""
        if self.port and self.baud > _FIXED_SILENCE_ABOVE_BAUD:
            return _FIXED_SILENCE_S
        return 3.5 * self.character_time

    @property
    def longest_gap(self) -> float:
        """The most seconds that can pass between two parts of one frame, as the bridge sees it."""
        usual = _SERIAL_LATENCY_S if self.port else _NETWORK_LATENCY_S
        latency = min(usual, self.reply_within / 2) if self.latency is None else self.latency
        return latency + _UART_FIFO_CHARACTERS * self.character_time


class ModbusSettings(RegisterSettings, frozen=True, kw_only=True):
    """Who may connect, and what they may do."""

    allow_write: Annotated[tuple[Network, ...], Meta(description="Networks that may write.")] = (
        Network.parse("127.0.0.0/8"),
        Network.parse("::1"),
    )
    allow_read: Annotated[
        tuple[Network, ...] | None, Meta(description="Networks that may read. By default, all.")
    ] = None
    default_unit: Annotated[UnitId | None, Meta(description="Answers as unit 0 and 255.")] = None
    max_connections: Annotated[int, Meta(ge=1, le=10_000)] = 64
    idle_timeout: Duration = Duration(600)
    tls: Annotated[ModbusTls | None, Meta(description="Modbus/TCP Security.")] = None
    rtu: Annotated[
        tuple[RtuSettings, ...], Meta(description="Serial ports, and ports for RTU over TCP.")
    ] = ()
    health_unit: Annotated[
        UnitId | None, Meta(description="A unit id that tells how the bridge is.")
    ] = None
    write_gaps: Annotated[
        Literal["refuse", "ignore"], Meta(description="What happens to zeros written to gaps.")
    ] = "refuse"

    def __post_init__(self) -> None:
        if self.idle_timeout <= 0:
            raise ValueError("idle_timeout must be above 0; to turn it off, say never")
