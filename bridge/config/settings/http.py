"""The `http` block."""

from typing import Annotated

from msgspec import Meta

from bridge.config.settings.values import Listen
from bridge.model import Settings


class HttpSettings(Settings, frozen=True, kw_only=True):
    listen: Listen = Listen("127.0.0.1", 9502)
    point_values: Annotated[bool, Meta(description="Serve fieldbridge_point_value.")] = True
