"""The `history` block."""

import re
from typing import Annotated, Any, ClassVar, Self

from msgspec import Meta

from bridge.core.history.limits import MEGABYTE, Limits
from bridge.model import Duration, Settings

_DAY_S = 86_400


class Size(int):
    """Bytes, written with a unit: `500MB`, `2GB` or `1.5GiB`."""

    _POWERS: ClassVar = {"k": 1, "m": 2, "g": 3, "t": 4}
    _FORM: ClassVar = r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?([kKmMgGtT])(i?)[bB]?"
    SCHEMA: ClassVar[dict[str, Any]] = {"type": "string", "pattern": f"^{_FORM}$"}

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(cls._FORM, text)
        if not match:
            raise ValueError("expected a size with its unit, such as 500MB or 2GB")
        base = 1024 if match[3] else 1000
        return cls(float(match[1]) * base ** cls._POWERS[match[2].lower()])


class HistorySettings(Settings, frozen=True, kw_only=True):
    """How much history is kept. At either limit the oldest goes."""

    keep: Annotated[
        Duration, Meta(description="For how long a sample is kept. With never, it has no limit.")
    ] = Duration(35 * _DAY_S)
    max_size: Annotated[Size, Meta(description="How much of the disk it may take.")] = Size(
        500 * MEGABYTE
    )

    def __post_init__(self) -> None:
        if self.keep < 1:
            raise ValueError("keep must be at least 1s; to keep no history, leave the block out")
        if self.max_size < MEGABYTE:
            raise ValueError("max_size must be at least 1MB")

    @property
    def limits(self) -> Limits:
        return Limits(float(self.keep), int(self.max_size))
