"""The top level of a site file, and the core's keys of a device."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from bridge.config.settings.addressing import OnBad, UnitId, WriteReply
from bridge.config.settings.point import Address, Label
from bridge.config.settings.types import Key
from bridge.model import Duration, Settings

FORMAT_VERSION = 1
"""Of site files and profiles."""


class SiteSettings(Settings, frozen=True, kw_only=True):
    """The top-level keys, without `buses` and the blocks that outputs add."""

    name: Annotated[Key, Meta(description="In topics and the MQTT client id.")] = Key("plant")
    state_dir: Path | None = None
    read_only: Annotated[bool, Meta(description="Refuse every write to every bus.")] = False


class DeviceKeys(Settings, frozen=True, kw_only=True):
    name: Label | None = None
    unit_id: UnitId | None = None
    register_base: Annotated[Address, Meta(description="Added to each point's register.")] = 0
    bit_base: Annotated[Address, Meta(description="Added to each point's bit.")] = 0
    on_bad: OnBad | None = None
    write_reply: Annotated[
        WriteReply, Meta(description="Whether a Modbus write is answered when done or when queued.")
    ] = "done"
    stale_after: Duration | None = None
