"""What the core tells a new process to do, and what only simulators exchange with it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from bridge.model import Adapter, Bus, messages

HEARTBEAT_S = 1.0


@dataclass(frozen=True, kw_only=True)
class WorkerConfig:
    """What a new process is to run. It is pickled, and is the first frame on the channel."""

    adapter: type[Adapter[Any, Any]]
    bus: Bus[Any, Any]
    log_level: int
    directory: str = ""
    notes: Mapping[str, Any] = field(default_factory=dict)
    has_room: bool = True
    """This says whether the core can store events at the moment when the process starts."""
    simulator_link: str | None = None
    """If set, the process plays the bus's devices, on a port of this name."""


class SimulatorLine(msgspec.Struct, frozen=True, array_like=True, tag=True):
    """A line that a simulator prints."""

    line: str


class SimulatorOrder(msgspec.Struct, frozen=True, array_like=True, tag=True):
    """An order that a user gives a simulator."""

    words: list[str]


ToSimulator = SimulatorOrder
FromSimulator = SimulatorLine | messages.Heartbeat | messages.Log
