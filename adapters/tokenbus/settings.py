"""The site-file keys of a token bus and its stations."""

from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import force_setattr

from adapters.kit import LineSettings
from bridge.model import Bus, BusSettings, DeviceSettings, Duration

BASE_BAUD = 9600
MODEM_BAUD = 115_200
DEFAULT_POLL = Duration(5)


class TokenBusSettings(BusSettings, frozen=True, kw_only=True):
    """The keys of a bus with `protocol: tokenbus`."""

    # There is no default, because a master beside the original base would jam it.
    mode: Literal["base_station", "listen", "master"]
    baud: Annotated[
        Annotated[int, Meta(ge=50, le=4_000_000)] | None,
        Meta(description="By default 9600 for the original base, and 115200 for the modem."),
    ] = None  # type: ignore[assignment]
    poll: Annotated[
        Duration, Meta(description="From round to round. When listening, the base's pace.")
    ] = DEFAULT_POLL
    average_over: Annotated[
        Duration, Meta(description="Power and voltage are means over at least this long.")
    ] = Duration(0)
    max_nacks: Annotated[
        int, Meta(ge=0, le=50, description="The master's limit for one station in one round.")
    ] = 5
    sample_interval: Annotated[
        Duration | None,
        Meta(description="The time between the original base's samples, without retries."),
    ] = None
    run_timeout: Annotated[
        Duration | None, Meta(description="With no upload by then, the base has restarted.")
    ] = None

    def __post_init__(self) -> None:
        if self.baud is None:
            force_setattr(self, "baud", BASE_BAUD if self.mode == "base_station" else MODEM_BAUD)

    def line(self) -> LineSettings:
        return LineSettings.of(self, transmit=self.mode != "listen", polled=False)


class StationSettings(DeviceSettings, frozen=True, kw_only=True):
    """The keys of one three-phase meter."""

    address: Annotated[int, Meta(ge=1, le=16)]
    rated_voltage: Annotated[
        float, Meta(gt=0, le=1e6, description="In V, as the meter's inputs are scaled.")
    ]
    max_current: Annotated[
        float, Meta(gt=0, le=1e6, description="In A, as the meter's inputs are scaled.")
    ]
    max_load: Annotated[
        float, Meta(gt=0, le=2, description="The highest share of rated load that can occur.")
    ] = 1.0
    voltage_band: Annotated[
        tuple[float, float] | None,
        Meta(description="The lowest and highest voltage, in V. Leaving it raises an event."),
    ] = None

    def __post_init__(self) -> None:
        if self.voltage_band and not 0 <= self.voltage_band[0] < self.voltage_band[1]:
            raise ValueError("voltage_band is the lowest and the highest voltage, as in [207, 253]")


TokenBus = Bus[TokenBusSettings, StationSettings]
