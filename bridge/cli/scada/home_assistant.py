"""The `modbus:` block for Home Assistant's configuration.yaml."""

import io
import math
from collections import Counter
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from bridge.cli.scada.handover import BIT, Export, Handover, Tag
from bridge.config.planning import device_class_tables

SHORTEST_SCAN_S = 5
"""Home Assistant warns of a shorter interval."""
LEAST_TIMEOUT_S = 3
FLOAT_DECIMALS = 3

_SWAPS = {"CDAB": "word", "BADC": "byte", "DCBA": "word_byte"}


def export(site: Handover) -> Export:
    result = Export()
    tags = result.leave_out(site.tags, lambda tag: tag.type.startswith("bcd"), "it knows no BCD")
    # Home Assistant cuts the time-out down to less than the shortest interval.
    timeout = max(LEAST_TIMEOUT_S, site.timeout)
    scan_interval = max(SHORTEST_SCAN_S, timeout + 1)
    hub: dict[str, Any] = {
        "name": f"fieldbridge_{site.site}",
        "type": "tcp",
        "host": site.host,
        "port": site.port,
        "timeout": timeout,
    }
    uses_of_name = Counter(_name(tag) for tag in tags)
    for tag in tags:
        entity = {
            # It drops the second of two entities that have one name.
            "name": _name(tag) if uses_of_name[_name(tag)] == 1 else f"{_name(tag)} ({tag.path})",
            "unique_id": f"fieldbridge-modbus/{site.site}/{tag.path}",
            "device_address": tag.unit_id,
            "address": tag.address,
            "scan_interval": scan_interval,
        }
        platform, keys = _platform(tag)
        hub.setdefault(platform, []).append(entity | keys)
    result.files[""] = _as_yaml({"modbus": [hub]})
    result.steps += [
        "Add the file's text to configuration.yaml, and restart Home Assistant.",
        f"The word order, the markers and the time-out of {timeout} s are in the file. Home "
        f"Assistant must poll less often than its time-out, so it polls every {scan_interval} s.",
    ]
    result.advise_on_bad(tags, "exception", "A dead device's entities are then unavailable.")
    result.warn(
        (tag for tag in tags if tag.writable and tag.type != BIT),
        "Only sensors, because it has no entity that sets a number over Modbus. Use the action "
        "modbus.write_register, or MQTT with `home_assistant: true`",
    )
    result.warn(
        (tag for tag in tags if tag.type == BIT and tag.point.assumed),
        "Shown as off until their first command, because a bit has no marker",
    )
    return result


def _name(tag: Tag) -> str:
    return f"{tag.device.name or tag.device.key} {tag.label or tag.point.key}"


def _platform(tag: Tag) -> tuple[str, dict[str, Any]]:
    device_class = tag.point.device_class
    if tag.type == BIT and tag.writable:
        return "switches", {"write_type": "coil", "verify": {"input_type": "coil"}}
    if tag.type == BIT:
        fits = device_class in device_class_tables.BINARY_SENSOR_CLASSES
        return "binary_sensors", {
            "input_type": "coil",
            "device_class": device_class if fits else None,
        }
    if tag.type == "string":
        return "sensors", {"data_type": "string", "count": tag.count}
    # A boolean in a register is a number here: a binary sensor would show its marker as on.
    is_quantity = device_class in device_class_tables.QUANTITIES
    unit = device_class_tables.announced_spelling(tag.unit) if is_quantity else tag.unit
    return "sensors", {
        "data_type": tag.type,
        "swap": _SWAPS.get(tag.word_order),
        "scale": None if tag.register_scale == 1 else 1 / tag.register_scale,
        "precision": _decimals(tag),
        "nan_value": _marker(tag),
        "unit_of_measurement": unit or None,
        "device_class": device_class if is_quantity else None,
        "state_class": tag.point.state_class,
    }


def _decimals(tag: Tag) -> int:
    if tag.is_integer:
        return max(0, math.ceil(math.log10(abs(tag.register_scale))))
    return FLOAT_DECIMALS if tag.point.precision is None else tag.point.precision


def _marker(tag: Tag) -> str | None:
    """Home Assistant hides a reading that equals this number or its negative, and any NaN."""
    if not tag.is_integer:
        return None
    bits = 16 * tag.count
    return hex((1 << bits) - 1 if tag.type.startswith("u") else 1 << (bits - 1))


def _as_yaml(document: dict[str, Any]) -> bytes:
    text = io.BytesIO()
    yaml = YAML()
    yaml.width = 10_000
    yaml.dump(_quoted(document), text)
    return text.getvalue()


def _quoted(value: Any) -> Any:
    """Quote every text, since Home Assistant reads YAML 1.1, in which a bare `on` is true."""
    if isinstance(value, dict):
        return {key: _quoted(each) for key, each in value.items() if each is not None}
    if isinstance(value, list):
        return [_quoted(each) for each in value]
    return DoubleQuotedScalarString(value) if isinstance(value, str) else value
