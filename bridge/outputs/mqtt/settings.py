"""The `mqtt` block."""

from typing import Annotated

from msgspec import Meta

from bridge.config.settings.addressing import DEFAULT_PREFIX, Prefix, TopicSettings
from bridge.model import Duration
from bridge.outputs.common.broker.settings import BacklogRate, BrokerSettings, OutboxSize


class MqttSettings(BrokerSettings, TopicSettings, frozen=True, kw_only=True):
    """What to publish on the broker, and which commands to take from it."""

    prefix: Prefix = DEFAULT_PREFIX
    allow_write: Annotated[bool, Meta(description="Take commands from /set topics.")] = True
    home_assistant: Annotated[bool, Meta(description="Announce every point to it.")] = False
    home_assistant_prefix: Annotated[Prefix, Meta(description="Its discovery prefix.")] = (
        "homeassistant"
    )
    command_rate: Annotated[
        int, Meta(ge=1, le=10_000, description="Commands a second; more are rejected.")
    ] = 50
    refresh: Annotated[Duration, Meta(description="How often unchanged points go out.")] = Duration(
        60
    )
    outbox: OutboxSize = 100_000
    backlog_rate: BacklogRate = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.refresh < 0.1:
            raise ValueError("refresh must be at least 100ms; to turn it off, say never")
