"""Site-file keys that every bus and device has. Adapters subclass these to add their own."""

import math
import re
from typing import Annotated, Any, ClassVar, Self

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


class Faults(Settings, frozen=True, kw_only=True):
    """What goes wrong on a simulated line. It has no effect on a real one."""

    seed: int = 0
    loss: Annotated[Share, Meta(description="The share of messages that vanish.")] = 0.0
    damage: Annotated[Share, Meta(description="The share of messages with a flipped bit.")] = 0.0
    delay: Annotated[Duration, Meta(description="Replies are late by up to this.")] = Duration(0)

    def __post_init__(self) -> None:
        if math.isinf(self.delay):
            raise ValueError("delay cannot be never; use loss: 1")


class BusSettings(Settings, frozen=True, kw_only=True):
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


class DeviceSettings(Settings, frozen=True, kw_only=True):
    """The keys of a device that its adapter reads. The core keeps `unit_id` and the like."""
