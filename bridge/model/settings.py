"""Site-file keys that every bus and device has. Adapters subclass these to add their own."""

import math
import re
from typing import Annotated, Any, ClassVar, Literal, Self

import msgspec
from msgspec import Meta


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A block of the site file. Subclasses must repeat `frozen=True, kw_only=True`.

    `Meta` constraints are checked and reported with their line. So is a `ValueError` from
    `__post_init__`.
    """


class Duration(float):
    """Seconds, written with a unit: `250ms`, `1.5s`, `5m`, `1h`, `2d`; or `never` (infinity)."""

    _UNITS: ClassVar = {"ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
    _FORM: ClassVar = r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?(ms|s|min|m|h|d)"
    SCHEMA: ClassVar[dict[str, Any]] = {
        "anyOf": [{"type": "string", "pattern": f"^({_FORM}|never|0)$"}, {"const": 0}]
    }

    @classmethod
    def parse(cls, text: str) -> Self:
        if text == "never":
            return cls(math.inf)
        if text == "0":
            return cls(0.0)
        if match := re.fullmatch(cls._FORM, text):
            return cls(round(float(match[1]) * cls._UNITS[match[2]], 9))
        raise ValueError("expected a time with its unit, such as 250ms, 1s or 5m")


Share = Annotated[float, Meta(ge=0, le=1)]
LONGEST_LATENCY_S = 60.0


class Faults(Settings, frozen=True, kw_only=True):
    """What goes wrong on a simulated line. It has no effect on a real one."""

    seed: int = 0
    loss: Annotated[Share, Meta(description="The share of messages that vanish.")] = 0.0
    damage: Annotated[Share, Meta(description="The share of messages with a flipped bit.")] = 0.0
    delay: Annotated[Duration, Meta(description="Replies are late by up to this.")] = Duration(0)
    batch: Annotated[
        Duration, Meta(description="Bytes reach the bridge only this often, as through USB.")
    ] = Duration(0)
    round_trip: Annotated[
        Duration, Meta(description="What a network adds to a request and its reply together.")
    ] = Duration(0)
    jitter: Annotated[
        Duration, Meta(description="The round trip is longer by up to this, at random.")
    ] = Duration(0)
    echo: Annotated[
        bool | None, Meta(description="The line echoes. By default, as the bus's echo says.")
    ] = None
    stray: Annotated[
        Share, Meta(description="The share of replies with a 00 or an FF before or after them.")
    ] = 0.0
    slow: Annotated[
        dict[str, Duration], Meta(description="By device: how much later it always answers.")
    ] = {}

    def __post_init__(self) -> None:
        if math.isinf(self.delay):
            raise ValueError("delay cannot be never; use loss: 1")
        if math.inf in (self.batch, self.round_trip, self.jitter, *self.slow.values()):
            raise ValueError("batch, round_trip, jitter and slow cannot be never; use loss: 1")

    def __hash__(self) -> int:
        # The generated hash would fail on the dictionary, and so would that of a bus's settings.
        return hash((self.seed, self.loss, self.damage, self.delay))


class BusSettings(Settings, frozen=True, kw_only=True):
    """The keys that every bus has."""

    port: Annotated[
        str, Meta(min_length=1, description="A device path, socket://HOST:PORT or rfc2217://...")
    ]
    baud: Annotated[int, Meta(ge=50, le=4_000_000)] = 9600
    timeout: Annotated[
        Duration | None, Meta(description="How long a reply may take. By default, from the baud.")
    ] = None
    retries: Annotated[int, Meta(ge=0, le=20)] = 2
    write_timeout: Annotated[
        Duration | None, Meta(description="A write is never sent later than this.")
    ] = None
    echo: Annotated[bool, Meta(description="The serial adapter hears what it sends.")] = False
    read_only: Annotated[bool, Meta(description="Refuse every write to this bus.")] = False
    simulate: Faults = Faults()
    latency: Annotated[
        Duration | None,
        Meta(description="The most that the port adds to a round trip. By default, from its kind."),
    ] = None
    rs485: Annotated[
        Literal["kernel", "rts"] | None,
        Meta(description="Who turns the RS-485 driver round. By default, the hardware does."),
    ] = None

    def __post_init__(self) -> None:
        if isinstance(self.latency, Duration) and self.latency > LONGEST_LATENCY_S:
            raise ValueError(f"latency can be {LONGEST_LATENCY_S:g}s at most")
        if self.rs485 in ("kernel", "rts") and "://" in self.port:
            raise ValueError(
                "rs485 is for local ports. A serial server turns its driver round itself: "
                "choose RS-485 in the server's own settings"
            )


class DeviceSettings(Settings, frozen=True, kw_only=True):
    """The keys of a device that its adapter reads. The core keeps `unit_id` and the like."""
