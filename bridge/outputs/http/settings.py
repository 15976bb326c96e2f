"""The `http` block."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from bridge.config.settings.tls import ServerTls
from bridge.config.settings.types import HostName, Listen, Secret
from bridge.model import Settings


class HttpSettings(Settings, frozen=True, kw_only=True):
    """Where the HTTP port listens, and whom it answers."""

    listen: Listen = Listen("127.0.0.1", 9502)
    hosts: Annotated[
        tuple[HostName, ...] | None,
        Meta(description="The names to answer to, besides addresses and localhost. Unset: all."),
    ] = None
    point_values: Annotated[bool, Meta(description="Serve fieldbridge_point_value.")] = True
    tls: Annotated[ServerTls | None, Meta(description="Serve HTTPS in place of HTTP.")] = None
    token: Annotated[Secret | None, Meta(description="Ask for this bearer token.")] = None
    token_file: Path | None = None
    username: Annotated[str | None, Meta(description="Ask for this login (basic auth).")] = None
    password: Secret | None = None
    password_file: Path | None = None

    def __post_init__(self) -> None:
        if self.token and self.token_file:
            raise ValueError("give token or token_file, not both")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.username is not None and not (self.password or self.password_file):
            raise ValueError("a username needs a password or a password_file")
        if ":" in (self.username or ""):
            raise ValueError("basic auth allows no colon in the username")
