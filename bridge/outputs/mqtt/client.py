"""A paho client with a site's settings."""

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from bridge.config.settings.mqtt import MqttSettings


def make_client(settings: MqttSettings, client_id: str) -> paho.Client:
    """Blocks on files, which are read anew for each connection. Raises `OSError`."""
    url = settings.url
    client = paho.Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=True,
        transport="websockets" if url.scheme in ("ws", "wss") else "tcp",
        reconnect_on_failure=False,
    )
    if url.scheme in ("ws", "wss"):
        client.ws_set_options(url.path or "/mqtt")
    if url.scheme in ("mqtts", "wss"):
        client.tls_set_context()
    if settings.username:
        client.username_pw_set(settings.username, _password(settings))
    return client


def _password(settings: MqttSettings) -> str | None:
    if settings.password_file:
        return settings.password_file.read_text("utf-8-sig").rstrip("\r\n")
    return settings.password.text if settings.password else None
