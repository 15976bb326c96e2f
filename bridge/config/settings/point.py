"""The keys of a point."""

from typing import Annotated, Literal

from msgspec import Meta

from bridge.config.settings.addressing import ADDRESSES, WordOrder
from bridge.model import Duration, Settings

RegisterType = Literal[
    "float32",
    "float64",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "bcd16",
    "bcd32",
    "string",
]
WriteMode = Literal["ordered", "latest", "changes", "each"]
Address = Annotated[int, Meta(ge=0, le=ADDRESSES - 1)]
Label = Annotated[str, Meta(max_length=200)]
StateName = Annotated[str, Meta(max_length=64)]
Span = tuple[float, float]


class Range(Settings, frozen=True, kw_only=True):
    raw: Span
    value: Span

    def __post_init__(self) -> None:
        if self.raw[0] == self.raw[1] or self.value[0] == self.value[1]:
            raise ValueError("the two ends must differ")


class PointSettings(Settings, frozen=True, kw_only=True):
    source: str | None = None
    formula: Annotated[str, Meta(max_length=1000)] | None = None
    name: Label | None = None
    unit: Annotated[str, Meta(max_length=32)] | None = None
    scale: float | None = None
    offset: float | None = None
    range: Range | None = None
    precision: Annotated[int, Meta(ge=0, le=15)] | None = None
    deadband: Annotated[float, Meta(ge=0)] | None = None
    valid: Span | None = None
    agree: Annotated[
        int, Meta(ge=1, le=100, description="Equal readings in a row before the value changes.")
    ] = 1
    stale_after: Duration | None = None
    states: Annotated[
        dict[int, StateName] | None,
        Meta(description="Names for its values, such as {0: stopped, 1: running}."),
    ] = None
    device_class: Label | None = None
    state_class: Label | None = None
    history: Annotated[bool, Meta(description="False keeps it out of the history.")] = True

    writable: bool = False
    min: float | None = None
    max: float | None = None
    step: Annotated[float, Meta(gt=0)] | None = None
    feedback: Annotated[
        str | None, Meta(description="The point that shows whether a write took effect.")
    ] = None
    feedback_timeout: Duration | None = None
    write_mode: Annotated[
        WriteMode | None, Meta(description="What happens to repeated and outdated writes.")
    ] = None
    safe_value: Annotated[
        bool | int | float | str | None,
        Meta(description="Written when whoever last commanded the output has fallen silent."),
    ] = None
    safe_after: Duration | None = None
    restore: Annotated[
        bool | None,
        Meta(description="Send the last command again when the device restarts or comes back."),
    ] = None

    register: Address | None = None
    bit: Address | None = None
    type: RegisterType | None = None
    length: Annotated[int, Meta(ge=1, le=240, description="Of a string, in bytes.")] | None = None
    register_scale: float = 1.0
    word_order: WordOrder | None = None
