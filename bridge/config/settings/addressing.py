"""The keys of an output's block that decide where points are found.

The planner and the register map need them, and may not import an output. So an output that
serves registers or topics derives its settings from a class here.
"""

from typing import Annotated, Literal

from msgspec import Meta

from bridge.config.settings.types import Listen
from bridge.model import Settings

OnBad = Literal["exception", "marker", "hold"]
WriteReply = Literal["done", "queued"]
WordOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
UnitId = Annotated[int, Meta(ge=1, le=247)]
Prefix = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]+(/[A-Za-z0-9_-]+)*$(?<!\n)")]

DEFAULT_PREFIX = "fieldbridge"
ADDRESSES = 0x4000
"""Points live below this. The quality registers mirror them above it."""
REGISTER_QUALITY = 0x4000
BIT_QUALITY = 0x8000


class RegisterSettings(Settings, frozen=True, kw_only=True):
    """Where registers are served, and the defaults for every device and point."""

    listen: Listen = Listen("127.0.0.1", 5020)
    on_bad: Annotated[OnBad, Meta(description="How an unusable point reads.")] = "exception"
    word_order: WordOrder = "ABCD"


class TopicSettings:
    """Marks settings whose `prefix` is where the topics of a site begin.

    It has no field of its own, because settings can inherit fields from only one class.
    """

    __slots__ = ()
    prefix: str
