"""The site-file keys of a bus whose port is an MQTT broker."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from bridge.config.settings.tls import ClientTls
from bridge.config.settings.types import Secret
from bridge.model import BusSettings, Duration, Problem
from bridge.outputs.common.broker.settings import BrokerSettings, BrokerUrl, ClientId, Version

_SERIAL_KEYS = ("baud", "retries", "echo", "latency")


class _BusClientSettings(BrokerSettings, frozen=True, kw_only=True):
    KEY_PREFIX = ""
    URL_KEY = "port"


class BrokerBusSettings(BusSettings, frozen=True, kw_only=True):
    """How to reach the broker and log in. The keys mean what they do in the `mqtt` block."""

    port: Annotated[str, Meta(min_length=1, description="The broker, as in mqtt://HOST:1883.")]
    other_ports: Annotated[
        tuple[BrokerUrl, ...], Meta(description="Further brokers of a cluster, tried in turn.")
    ] = ()
    version: Annotated[
        Version | None, Meta(description="Of MQTT. By default 5, or 3.1.1 if the broker lacks 5.")
    ] = None
    client_id: Annotated[ClientId | None, Meta(description="By default a random one.")] = None
    tls: Annotated[ClientTls | None, Meta(description="For mqtts:// and wss://.")] = None
    username: str | None = None
    password: Secret | None = None
    password_file: Path | None = None
    keepalive: Duration = Duration(15)


def client_settings(settings: BrokerBusSettings) -> BrokerSettings:
    """Raises `ValueError` for keys that do not go together."""
    return _BusClientSettings(
        url=(BrokerUrl.parse(settings.port), *settings.other_ports),
        version=settings.version,
        tls=settings.tls,
        username=settings.username,
        password=settings.password,
        password_file=settings.password_file,
        keepalive=settings.keepalive,
    )


def broker_problems(settings: BrokerBusSettings) -> Iterator[Problem]:
    """Find what would keep the bus from ever connecting, and keys that have no effect on it."""
    from bridge.config.credentials.files import CredentialError, client_context, read_secret

    for field in msgspec.structs.fields(settings):
        if field.name in _SERIAL_KEYS and getattr(settings, field.name) != field.default:
            message = f"{field.name} is for serial lines, and has no effect on this bus"
            yield Problem(message, key=field.name, warning=True)
    try:
        client_settings(settings)
        read_secret("password_file", None, settings.password_file)
        if settings.tls:
            client_context(settings.tls)
    except CredentialError as error:
        # The file's name is left out, because a variable may hold the secret in its place.
        key = error.key if error.key == "password_file" else f"tls.{error.key}"
        yield Problem(f"{key} {error.fault}", key=key)
    except ValueError as error:
        yield Problem(str(error), key="port")
