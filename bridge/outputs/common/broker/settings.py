"""The keys of every block that connects to an MQTT broker."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from msgspec import Meta

from bridge.config.settings.tls import ClientTls
from bridge.config.settings.types import Secret
from bridge.model import Duration, Settings

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}

ClientId = Annotated[str, Meta(pattern=r"^[ -~]{1,200}$(?<!\n)")]
Version = Literal["3.1.1", 5]
OutboxSize = Annotated[
    int, Meta(ge=1, le=10_000_000, description="How many undelivered events are kept.")
]
BacklogRate = Annotated[
    int, Meta(ge=1, le=100_000, description="Stored messages a second, after the first 500.")
]


@dataclass(frozen=True)
class BrokerUrl:
    """A broker's address. It never holds a login, so it may be logged."""

    SECRET: ClassVar = True  # A wrong one may hold a password, so errors do not quote it.
    SCHEMA: ClassVar = {"type": "string", "pattern": "^(mqtts?|wss?)://"}
    scheme: str
    host: str
    port: int
    path: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        if "@" in text or "?" in text:
            raise ValueError("a URL gets logged: give the login as username and password instead")
        try:
            url = urlsplit(text)
            if url.scheme in _PORTS and url.hostname and url.hostname.encode("idna"):
                return cls(url.scheme, url.hostname, url.port or _PORTS[url.scheme], url.path)
        except ValueError:
            pass
        raise ValueError("expected mqtt://, mqtts://, ws:// or wss://, a host and perhaps a port")

    @property
    def secure(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"


class BrokerSettings(Settings, frozen=True, kw_only=True):
    """How to reach a broker and log in."""

    KEY_PREFIX: ClassVar[str] = "mqtt."
    URL_KEY: ClassVar[str] = "url"
    """With these two, an error names a key as the site file has it."""

    url: Annotated[
        BrokerUrl | tuple[BrokerUrl, ...], Meta(description="One, or a list that is tried in turn.")
    ] = BrokerUrl("mqtt", "127.0.0.1", 1883)
    version: Annotated[
        Version | None, Meta(description="Of MQTT. By default 5, or 3.1.1 if the broker lacks 5.")
    ] = None
    client_id: Annotated[
        ClientId | None, Meta(description="By default fieldbridge- and the site's name.")
    ] = None
    retain: Annotated[bool, Meta(description="False if the broker refuses the flag.")] = True
    tls: Annotated[ClientTls | None, Meta(description="For mqtts:// and wss://.")] = None
    username: str | None = None
    password: Secret | None = None
    password_file: Path | None = None
    keepalive: Duration = Duration(15)

    @property
    def urls(self) -> tuple[BrokerUrl, ...]:
        return self.url if isinstance(self.url, tuple) else (self.url,)

    def __post_init__(self) -> None:
        if not self.urls:
            raise ValueError(f"{self.URL_KEY} needs at least one broker")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.tls and not all(url.secure for url in self.urls):
            raise ValueError(f"tls needs a {self.URL_KEY} that begins with mqtts:// or wss://")
        if not 1 <= self.keepalive <= 3600:
            raise ValueError("keepalive must be from 1s to 1h")
