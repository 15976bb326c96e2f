"""The `sparkplug` block."""

from typing import Annotated

from msgspec import Meta

from bridge.outputs.common.broker.settings import BacklogRate, BrokerSettings, ClientId, OutboxSize
from bridge.sparkplug.topics import SparkplugId


class SparkplugSettings(BrokerSettings, frozen=True, kw_only=True):
    """Which edge node the bridge is, and whether it takes commands."""

    KEY_PREFIX = "sparkplug."

    group: SparkplugId
    node: Annotated[SparkplugId | None, Meta(description="By default the site's name.")] = None
    primary_host: Annotated[
        SparkplugId | None, Meta(description="Publish only while this host is online.")
    ] = None
    allow_write: Annotated[bool, Meta(description="Carry out DCMD messages.")] = False
    client_id: Annotated[
        ClientId | None, Meta(description="By default fieldbridge- and a digest of the node's id.")
    ] = None
    outbox: OutboxSize = 100_000
    backlog_rate: BacklogRate = 50
