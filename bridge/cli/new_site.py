"""The text of a new site file, for a protocol or from a shipped example."""

import json
import re
import socket
import textwrap
from dataclasses import dataclass

import msgspec

from bridge.config import registry
from bridge.config.planning.profiles import SHIPPED
from bridge.config.settings.site import FORMAT_VERSION
from bridge.config.settings.types import Key, Network
from bridge.model import UserError
from bridge.outputs.common.broker.settings import BrokerUrl
from bridge.outputs.http.settings import HttpSettings
from bridge.outputs.modbus.settings import ModbusSettings

_LONGEST_HOST_PART = 40
_FILL_IN = "  # Fill this in."


@dataclass(frozen=True)
class Choices:
    """What the user has said of the site as a whole."""

    name: str
    scada: Network | None
    broker: BrokerUrl | None


def examples() -> list[str]:
    return sorted(path.stem for path in (SHIPPED / "sites").glob("*.yaml"))


def default_name(kind: str) -> str:
    """Two bridges with one name keep each other off the broker, so the host's name is a part."""
    host = re.sub(r"[^a-z0-9]+", "-", socket.gethostname().lower().partition(".")[0])
    return Key.parse(f"{host[:_LONGEST_HOST_PART]}-{kind}".lstrip("-"))


def for_protocol(protocol: str, port: str, choices: Choices) -> str:
    """What only the plant can know is left blank, so that `check` asks for it."""
    quoted_port = json.dumps(port.replace("${", "$${"), ensure_ascii=False)
    body = f"protocol: {protocol}\nport: {quoted_port}\n{_starter(protocol)}"
    return (
        "# A Fieldbridge site. After each edit, run `fieldbridge check` on this file.\n"
        f"{_top(choices)}"
        "read_only: true  # Nothing is written to the plant until you take this line out.\n"
        f"{_outputs(choices)}buses:\n  {protocol}:\n{textwrap.indent(body, '    ')}"
    )


def from_example(example: str, choices: Choices) -> str:
    if example not in examples():
        raise UserError(f"there is no example {example!r}; there are {', '.join(examples())}")
    text = (SHIPPED / "sites" / f"{example}.yaml").read_text("utf-8")
    comment = text[: text.index("\nversion:") + 1]
    buses = text[text.index("\nbuses:") + 1 :]
    return f"{comment}{_top(choices)}{_outputs(choices)}{buses}"


def _top(choices: Choices) -> str:
    return (
        f"version: {FORMAT_VERSION}\n"
        f'name: "{choices.name}"  # It is a part of each MQTT topic. Give each bridge its own.\n'
    )


def _outputs(choices: Choices) -> str:
    modbus = ModbusSettings().listen
    lines = ["modbus:"]
    if choices.scada:
        everywhere = "0.0.0.0" if choices.scada.network.version == 4 else "[::]"
        lines += [
            f'  listen: "{everywhere}:{modbus.port}"  # Every machine on the network may read.',
            f'  allow_write: ["{choices.scada}"]  # Only the SCADA may write.',
        ]
    else:
        lines += [
            f"  listen: {modbus}  # For a SCADA on another machine: 0.0.0.0:{modbus.port}",
            "  # allow_write: [10.1.2.30]  # That SCADA's address, if it is to write.",
        ]
    lines += [
        "http:  # The status page, and metrics for Prometheus.",
        f"  listen: {HttpSettings().listen}",
        "  hosts: [localhost]  # Add each name by which a browser or proxy reaches this port.",
    ]
    url = json.dumps(str(choices.broker or "mqtt://broker:1883"))
    mqtt = ["mqtt:", f"  url: {url}", "  # home_assistant: true"]
    lines += mqtt if choices.broker else [f"# {line}" for line in mqtt]
    lines.append("history: {keep: 35d, max_size: 500MB}  # For trends and exports.")
    return "".join(f"{line}\n" for line in lines)


def _starter(protocol: str) -> str:
    """An adapter from another package has no shipped starter, and gets its required keys."""
    adapter = registry.adapter_for(protocol)
    shipped = SHIPPED / "starters" / f"{protocol}.yaml"
    if shipped.exists():
        return shipped.read_text("utf-8")
    lines = [f"{key}:{_FILL_IN}" for key in _required(adapter.bus_settings) if key != "port"]
    lines += ["devices:", "  device1:", "    unit_id: 1"]
    lines += [f"    {key}:{_FILL_IN}" for key in _required(adapter.device_settings)]
    lines += ["    points:", "      point1:", "        register: 0", f"        source:{_FILL_IN}"]
    return "".join(f"{line}\n" for line in lines)


def _required(settings: type[msgspec.Struct]) -> list[str]:
    return [field.encode_name for field in msgspec.structs.fields(settings) if field.required]
