"""Sources: the raw values that a device offers, before scaling."""

from dataclasses import dataclass
from enum import StrEnum

Value = bool | int | float | str


class Kind(StrEnum):
    """The type of a source's raw values."""

    NUMBER = "number"
    BOOLEAN = "boolean"
    TEXT = "text"


@dataclass(frozen=True, kw_only=True, slots=True)
class Source:
    """What an adapter knows about one source before anything has been read."""

    kind: Kind = Kind.NUMBER
    unit: str | None = None
    """The unit of the raw value, for points that neither scale it nor state their own."""
    readable: bool = True
    """False for an output that cannot be read back. Its point shows the last command."""
    writable: bool = False
    limits: tuple[float, float] | None = None
    """The lowest and highest raw value that can be written."""
    integer: bool = False
    """Raw values are rounded to whole numbers before they are written."""
    group: str | None = None
    """Sources of one device and group that are written together arrive in one `Write`."""
    event_type: str | None = None
    """A point on this source also makes its device emit events of this type."""
    repeatable: bool = True
    """False if a second equal write has an effect of its own, as a pulse or a dose has."""
    total: bool = False
    """True for a sum that only grows and that the adapter keeps in its notes, such as energy."""
    typed_by_point: bool = False
    """True if only the device knows what it is. The point's keys then decide `kind` and `writable`.

    A point with `bit` is boolean, one with `type: string` is text, and any other is a number.
    """
