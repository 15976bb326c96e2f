"""The demo's copy of the shipped site, with addresses that are free on this machine."""

import json
import socket
from dataclasses import dataclass, field
from pathlib import Path

from bridge.config.planning.profiles import SHIPPED
from bridge.config.settings.types import Listen
from bridge.model import UserError
from bridge.outputs.common.sockets import listen_on

LOOPBACK = "127.0.0.1"
_DEFAULT_PORTS = {"Modbus": 5020, "MQTT": 1883, "HTTP": 9502}


@dataclass
class Addresses:
    remarks: list[str] = field(default_factory=list)

    def choose(self, what: str, given: str | None) -> Listen:
        """An address that the user gave is theirs to change. A default gives way, and says so."""
        if given:
            try:
                return Listen.parse(given)
            except ValueError as error:
                raise UserError(f"{what}: {error}; not {given!r}") from None
        usual = Listen(LOOPBACK, _DEFAULT_PORTS[what])
        try:
            listen_on(usual, what).close()
        except UserError:
            with socket.create_server((LOOPBACK, 0)) as spare:
                port: int = spare.getsockname()[1]
            self.remarks.append(f"Port {usual.port} is taken, so {what} is on {port}.")
            return Listen(LOOPBACK, port)
        return usual


def write_site(
    directory: Path, modbus: Listen, mqtt: str | None, http: Listen, is_own_broker: bool
) -> Path:
    text = (SHIPPED / "sites" / "demo.yaml").read_text("utf-8")
    for usual, chosen in (
        (f"listen: {LOOPBACK}:{_DEFAULT_PORTS['Modbus']}", f'listen: "{modbus}"'),
        (f"listen: {LOOPBACK}:{_DEFAULT_PORTS['HTTP']}", f'listen: "{http}"'),
        (f"url: mqtt://{LOOPBACK}:{_DEFAULT_PORTS['MQTT']}", f"url: {json.dumps(mqtt)}"),
    ):
        text = text.replace(usual, chosen)
    if is_own_broker:  # It leaves a client of MQTT 5 without any answer.
        text = text.replace("\nmqtt:\n", '\nmqtt:\n  version: "3.1.1"\n')
    if mqtt is None:
        before, block = text.split("\nmqtt:\n")
        text = before + "\n" + block[block.index("\nhttp:") + 1 :]
    path = directory / "demo.yaml"
    path.write_text(text, "utf-8")
    return path
