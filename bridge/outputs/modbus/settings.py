"""The `modbus` block."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from bridge.config.settings.addressing import RegisterSettings, UnitId
from bridge.config.settings.tls import ServerTls
from bridge.config.settings.types import Listen, Network
from bridge.model import Duration


class ModbusTls(ServerTls, frozen=True, kw_only=True):
    ca_file: Annotated[Path, Meta(description="The authorities that sign clients' certificates.")]
    listen: Annotated[
        Listen | None,
        Meta(description="A port for TLS beside the plain one. By default, TLS takes its place."),
    ] = None
    allow_write: Annotated[
        tuple[Network, ...] | None,
        Meta(description="Networks that may write over TLS. By default, modbus.allow_write."),
    ] = None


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

    def __post_init__(self) -> None:
        if self.idle_timeout <= 0:
            raise ValueError("idle_timeout must be above 0; to turn it off, say never")
