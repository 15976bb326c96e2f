"""What a payload holds, apart from how protobuf writes it."""

from collections.abc import Mapping, Sequence

import msgspec

from bridge.model import Value

SEQ_MODULUS = 256
"""Both `seq` and `bdSeq` wrap after 255."""
MAX_METRICS = 50_000
"""In one payload that is read, with the members of templates."""
BD_SEQ = "bdSeq"
REBIRTH = "Node Control/Rebirth"


class Metric(msgspec.Struct, gc=False):
    """One named or numbered value."""

    name: str | None = None
    alias: int | None = None
    timestamp: int | None = None
    """In milliseconds since 1970, by the sender's clock."""
    datatype: int = 0
    """It is 0 if the sender has left it out, as it may after a birth."""
    raw: Value | None = None
    """The content of the value's field, which `datatypes.from_wire` reads. None is null."""
    properties: Mapping[str, Value] | None = None
    historical: bool = False
    transient: bool = False
    field: str | None = None
    """The protobuf field of the value. To encode, None chooses the usual one for the type."""
    members: "Sequence[Metric] | None" = None
    """The metrics within it, if it is an instance of a template."""


class Payload(msgspec.Struct):
    """The content of every message but STATE."""

    metrics: Sequence[Metric] = ()
    timestamp: int | None = None
    seq: int | None = None

    def named(self, name: str) -> Metric | None:
        return next((metric for metric in self.metrics if metric.name == name), None)


class PayloadError(ValueError):
    """The bytes are no payload, or one beyond the limits. The text says which."""


def milliseconds(seconds: float) -> int:
    """A time as Sparkplug writes it, which cannot be before 1970."""
    return max(0, round(seconds * 1000))
