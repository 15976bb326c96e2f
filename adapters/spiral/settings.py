"""The site-file keys of a SPIRAL channel and its stations."""

import math
from typing import Annotated, Literal

from msgspec import Meta

from adapters.kit import LineSettings, PortKind, port_kind, port_latency
from adapters.spiral.protocol.characters import (
    BinaryChecksum,
    ByteOrder,
    Checksum,
    HexCase,
    HexChecksum,
    ParitySense,
)
from adapters.spiral.protocol.codec import Envelope, Spelling
from adapters.spiral.protocol.messages import MAX_CHANNELS, PORTS, REPLY_TO, Language, Purpose
from bridge.model import Bus, BusSettings, DeviceSettings, Duration, Faults, Settings

LOOK_AGAIN_S = 1.0
"""How often a station, the central included, tests a busy channel."""
REPLY_MARGIN_S = 1.0

Code = Annotated[int, Meta(ge=0, le=0xFFFF)]
Text = Annotated[str, Meta(max_length=40)]


class Dialect(Settings, frozen=True, kw_only=True):
    """How a site's stations spell their messages.

    This was lost with the paper's figures. A guess could switch a pump, so there is no default.
    """

    parity: ParitySense
    address_digits: Annotated[int, Meta(ge=1, le=4, description="Hex digits of a station code.")]
    hex_case: Annotated[HexCase, Meta(description="For sending. Either case is read.")] = "upper"
    central: Annotated[Code, Meta(description="The code of the central station.")]
    checksum_digits: Annotated[
        Literal[2, 4] | None, Meta(description="For a checksum in hex digits.")
    ] = None
    checksum_bytes: Annotated[Literal[1, 2] | None, Meta(description="For a binary checksum.")] = (
        None
    )
    checksum_order: Annotated[
        ByteOrder | None, Meta(description="Which byte leads, with checksum_bytes: 2.")
    ] = None
    analog_request: Text
    analog_reply: Annotated[Text, Meta(description="With the field {samples}.")]
    digital_request: Text
    digital_reply: Annotated[Text, Meta(description="With the field {ports}.")]
    relay_write: Annotated[Text, Meta(description="With the fields {port}, {on} and {off}.")]
    relay_reply: Annotated[Text | None, Meta(description="Only if stations acknowledge.")] = None

    def __post_init__(self) -> None:
        if (self.checksum_digits is None) == (self.checksum_bytes is None):
            raise ValueError(
                "give either checksum_digits (2 or 4, for a checksum in hex) "
                "or checksum_bytes (1 or 2, for a binary one)"
            )
        if self.checksum_bytes == 2 and self.checksum_order is None:
            raise ValueError("checksum_bytes: 2 needs checksum_order: high_first or low_first")
        if self.checksum_bytes != 2 and self.checksum_order is not None:
            raise ValueError("checksum_order is only for checksum_bytes: 2")

    def checksum(self) -> Checksum:
        if self.checksum_digits is not None:
            return HexChecksum(self.checksum_digits, self.hex_case)
        if self.checksum_order is not None:
            return BinaryChecksum(2, self.checksum_order)
        return BinaryChecksum(1)

    def texts(self) -> dict[Purpose, str]:
        return {each: text for each in Purpose if (text := getattr(self, each)) is not None}

    def language(self) -> Language:
        envelope = Envelope(
            Spelling(self.parity, self.checksum()), self.address_digits, self.hex_case
        )
        return Language(envelope, self.central, self.texts())


class RadioFaults(Faults, frozen=True, kw_only=True):
    """The faults that the simulator can add to the radio channel."""

    busy: Annotated[
        float, Meta(ge=0, le=0.9, description="The share of time that strangers hold the channel.")
    ] = 0.0
    squelch: Annotated[
        float, Meta(ge=0, le=1, description="The share of frames with noise around them.")
    ] = 0.0
    unasked: Annotated[
        Duration, Meta(description="The mean time between frames that nobody asked for.")
    ] = Duration(math.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unasked < 1:
            raise ValueError("unasked is at least 1s, or never")


class SpiralSettings(BusSettings, frozen=True, kw_only=True):
    """The keys of a SPIRAL bus."""

    baud: Annotated[int, Meta(ge=50, le=4_000_000)] = 300
    timeout: Annotated[
        Duration | None, Meta(description="How long a station may take to begin its reply.")
    ] = None
    stop_bits: Literal[1, 2] = 1
    simulate: RadioFaults = RadioFaults()
    mode: Annotated[
        Literal["master", "listen"], Meta(description="Be the central station, or never transmit.")
    ] = "master"
    channel_access: Annotated[
        Literal["modem", "none"] | None,
        Meta(description="By default modem (DCD, RTS and CTS), or none on a pseudo-terminal."),
    ] = None
    key_up: Annotated[Duration, Meta(description="How long a transmitter needs to settle.")] = (
        Duration(1)
    )
    rest: Annotated[Duration, Meta(description="The pause after each frame.")] = Duration(0.5)
    channel_timeout: Annotated[
        Duration, Meta(description="How long a frame waits for a free channel.")
    ] = Duration(15)
    dialect: Dialect | None = None

    def uses_modem(self) -> bool:
        if self.channel_access is None:
            return port_kind(self.port) is not PortKind.PTY
        return self.channel_access == "modem"

    def reply_timeout(self) -> float:
        """From the end of a request to the latest start of its reply, as the bridge sees them."""
        station_time = self.timeout or LOOK_AGAIN_S + self.key_up + REPLY_MARGIN_S
        return station_time + port_latency(self)

    def max_reply_delay(self) -> float:
        """How long a reply may still come, from a station that found the channel busy."""
        return self.reply_timeout() + self.channel_timeout

    def line(self) -> LineSettings:
        # Seven bits with parity are eight without. RTS keys the transmitter, so it starts low.
        # The board does not transmit without DTR.
        return LineSettings.of(
            self,
            stop_bits=self.stop_bits,
            transmit=self.mode == "master",
            rts=False,
            dtr=True,
            polled=False,
        )


class StationSettings(DeviceSettings, frozen=True, kw_only=True):
    """The keys of a remote station."""

    address: Code
    analog_channels: Annotated[int, Meta(ge=0, le=MAX_CHANNELS)] = 8
    digital_ports: Annotated[int, Meta(ge=0, le=len(PORTS))] = 1
    poll: Duration = Duration(60)
    digital_poll: Annotated[
        Duration | None, Meta(description="How often the inputs are read. By default, poll.")
    ] = None

    def requests(self) -> list[Purpose]:
        """The polls that this station answers, with the shorter one first."""
        polls = (Purpose.DIGITAL_REQUEST, Purpose.ANALOG_REQUEST)
        return [request for request in polls if self.size(REPLY_TO[request])]

    def size(self, reply: Purpose) -> int:
        """How many numbers this station puts in a reply."""
        if reply is Purpose.RELAY_REPLY:
            return 0
        return self.analog_channels if reply is Purpose.ANALOG_REPLY else self.digital_ports


Spiral = Bus[SpiralSettings, StationSettings]
