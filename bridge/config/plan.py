"""A site after validation: frozen, complete, and with every default worked out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from msgspec import Struct

from bridge.config.formula import Formula
from bridge.config.parsing.diagnostics import Finding
from bridge.config.settings.addressing import (
    DEFAULT_PREFIX,
    OnBad,
    TopicSettings,
    WordOrder,
    WriteReply,
)
from bridge.config.settings.point import RegisterType, WriteMode
from bridge.config.states import States
from bridge.model import Bus, Kind, Metric, Settings, Source, Value

T = TypeVar("T")

ANSWER_GRACE_S = 2.5
"""How long after its deadline and `answer_time` a write may still get its outcome."""


class Registers(Struct, frozen=True, gc=False):
    """Where and how a point lies in its Modbus unit."""

    address: int
    count: int
    type: RegisterType
    word_order: WordOrder
    scale: float
    is_plain_float32: bool = False
    """It is the usual kind: a float32 in the order ABCD, without a scale of its own."""


class PointPlan(Struct, frozen=True, gc=False):
    """One point. Its fields are not `kw_only`, which would make it slow to pickle."""

    key: str
    name: str | None
    kind: Kind
    unit: str | None
    source: str | None
    offered: Source
    """What the adapter says of the source."""
    formula: Formula | None
    inputs: tuple[str, ...]
    """The points that its value comes from: those in its formula, or its feedback."""
    scale: float
    offset: float
    precision: int | None
    deadband: float
    valid: tuple[float, float] | None
    agree: int
    stale_after: float
    device_class: str | None
    state_class: str | None
    writable: bool
    min: float | None
    max: float | None
    step: float | None
    feedback: str | None
    feedback_timeout: float
    registers: Registers | None
    bit: int | None
    on_change: bool = False
    """Its source reports only when it changes, so silence says nothing about its age."""
    states: States | None = None
    stated_limits: tuple[float, ...] = ()
    """Those of `min` and `max` that the site states, as against the output's own range."""
    write_mode: WriteMode = "ordered"
    safe_value: Value | None = None
    safe_after: float | None = None
    restore: bool = False
    history: bool = True

    @property
    def assumed(self) -> bool:
        """It can only ever show the last command."""
        return not self.offered.readable and self.feedback is None


class DevicePlan(Struct, frozen=True):
    key: str
    name: str | None
    identity: str
    """Changes when the key comes to mean another device, so that stored commands lapse."""
    unit_id: int | None
    on_bad: OnBad
    points: tuple[PointPlan, ...]
    order: tuple[str, ...]
    """The keys of the points that have inputs, each after its own inputs."""
    event_types: tuple[str, ...]
    write_reply: WriteReply = "done"


class BusPlan(Struct, frozen=True, kw_only=True):
    key: str
    protocol: str
    bus: Bus[Any, Any]
    devices: tuple[DevicePlan, ...]
    write_timeout: float
    answer_time: float
    metrics: tuple[Metric, ...]
    through_broker: bool = False

    @property
    def write_reply_time(self) -> float:
        """The longest that a master waits for the reply to a write, while the adapter works."""
        return self.write_timeout + self.answer_time + ANSWER_GRACE_S


class Plan(Struct, frozen=True, kw_only=True):
    """A whole site."""

    path: Path
    name: str
    state_dir: Path
    outputs: Mapping[str, Settings]
    """The settings of each output that is turned on, by the name of its block."""
    event_limits: Mapping[str, int]
    """For each output that delivers events, how many may wait."""
    buses: tuple[BusPlan, ...]
    warnings: tuple[Finding, ...]

    @property
    def point_count(self) -> int:
        return sum(len(device.points) for bus in self.buses for device in bus.devices)

    def output(self, settings: type[T]) -> T | None:
        """The block of this type, or None if the site has none."""
        return find_block(self.outputs, settings)

    def topic(self, *levels: str) -> str:
        """An MQTT topic of this site, whether or not MQTT is on."""
        topics = self.output(TopicSettings)
        return "/".join((topics.prefix if topics else DEFAULT_PREFIX, self.name, *levels))


def find_block(blocks: Mapping[str, Settings], settings: type[T]) -> T | None:
    for block in blocks.values():
        if isinstance(block, settings):
            return block
    return None
