"""The site-file keys of a PBUS+ bus and its nodes."""

from typing import Annotated, Literal

from msgspec import Meta

from adapters.kit import LineSettings, Parity, port_kind
from adapters.pbus.protocol.codec import MAX_DATA, ReplyCode
from bridge.model import Bus, BusSettings, DeviceSettings, Duration, Settings

Byte = Annotated[int, Meta(ge=0, le=255)]
NinthBit = Literal["mark_space", "even_odd", "none"]

MAX_GAP_S = 0.0043
"""A node drops a request that has more silence than this between two bytes."""


class PbusSettings(BusSettings, frozen=True, kw_only=True):
    """The keys of a PBUS+ bus."""

    baud: Annotated[int, Meta(ge=50, le=4_000_000)] = 19200
    ninth_bit: Annotated[
        NinthBit | None, Meta(description="By default mark_space, or none on a bytes-only line.")
    ] = None

    def ninth_bit_method(self) -> NinthBit:
        return self.ninth_bit or ("none" if port_kind(self.port).bytes_only else "mark_space")

    def line(self) -> LineSettings:
        # A character has eleven bits, also where the far end adds the ninth.
        parity = Parity.EVEN if self.ninth_bit == "even_odd" else Parity.SPACE
        if self.ninth_bit == "none" and not port_kind(self.port).bytes_only:
            parity = Parity.NONE
        return LineSettings.of(self, parity=parity, max_gap=MAX_GAP_S)


class UserCommand(Settings, frozen=True, kw_only=True):
    """A command that a node's own firmware adds to the standard ones."""

    code: Byte
    data: Annotated[tuple[Byte, ...], Meta(max_length=MAX_DATA)] = ()
    write: Annotated[bool, Meta(description="It sets something, so it is never polled.")] = False
    repeatable: Annotated[bool, Meta(description="Sending it twice does no harm.")] = False
    poll: Duration | None = None
    reply_code: Byte = int(ReplyCode.ROK)
    reply_length: Annotated[int, Meta(ge=0, le=MAX_DATA)] | None = None


class NodeSettings(DeviceSettings, frozen=True, kw_only=True):
    """The keys of one PBUS+ node."""

    address: Annotated[int, Meta(ge=1, le=15)]
    poll: Duration = Duration(1)
    stats_poll: Annotated[
        Duration, Meta(description="How often the node's counters and version are read.")
    ] = Duration(10)
    commands: dict[str, UserCommand] = {}


Pbus = Bus[PbusSettings, NodeSettings]
