"""A tag tree in JSON, for the tag browser of Ignition's Designer."""

import json
from typing import Any

from bridge.cli.scada.handover import BIT, Export, Handover, Tag, usual_word_order

SCALED_SPAN = 1000
"""Linear scaling takes two points. Any span will do, since the file turns clamping off."""

# For each of our types: the prefix of the address, and the type of the tag.
_TYPES = {
    BIT: ("C", "Boolean"),
    "int16": ("HR", "Int2"),
    "uint16": ("HRUS", "Int4"),
    "int32": ("HRI", "Int4"),
    "uint32": ("HRUI", "Int8"),
    "int64": ("HRI_64", "Int8"),
    "uint64": ("HRUI_64", "Int8"),
    "float32": ("HRF", "Float4"),
    "float64": ("HRD", "Float8"),
    "bcd16": ("HRBCD", "Int2"),
    "bcd32": ("HRBCD_32", "Int4"),
    "string": ("HRS", "String"),
}


def export(site: Handover) -> Export:
    result = Export()
    tags = result.leave_out(
        site.tags, lambda tag: tag.word_order in ("BADC", "DCBA"), "it cannot swap bytes"
    )
    order = usual_word_order(tags)
    tags = result.leave_out(
        tags,
        lambda tag: tag.has_word_order and tag.word_order != order,
        f"a device has one word order, and most points have {order}",
    )
    connection = f"fieldbridge_{site.site}"
    tree: dict[str, dict[str, list[dict[str, Any]]]] = {}
    for tag in tags:
        in_device = tree.setdefault(tag.bus.key, {}).setdefault(tag.device.key, [])
        in_device.append(_atomic_tag(tag, connection))
    buses = [
        _folder(bus, [_folder(device, members) for device, members in devices.items()])
        for bus, devices in tree.items()
    ]
    text = json.dumps(_folder(site.site, buses), indent=2, ensure_ascii=False)
    result.files[""] = f"{text}\n".encode()
    result.steps += [
        f"In the Gateway, add a Modbus TCP device named {connection}, with the host {site.host} "
        f"and the port {site.port}. Then import the file in the Designer's tag browser.",
        f"Set its communication timeout to at least {1000 * site.timeout} ms.",
        f"Turn Reverse Word Order {'on' if order == 'CDAB' else 'off'}, and leave zero-based "
        "addressing off.",
    ]
    result.advise_on_bad(tags, "exception", "A dead device's tags then have a bad quality.")
    result.advise_on_markers(tags)
    result.warn(
        (tag for tag in tags if tag.type == "uint64"), "Negative from 2^63 on, as Int8 has a sign"
    )
    return result


def _folder(name: str, members: list[dict[str, Any]]) -> dict[str, Any]:
    return {"name": name, "tagType": "Folder", "tags": members}


def _atomic_tag(tag: Tag, connection: str) -> dict[str, Any]:
    prefix, data_type = _TYPES[tag.type]
    address = f"{tag.unit_id}.{prefix}{tag.address + 1}"
    if tag.type == "string":
        address += f":{2 * tag.count}"
    fields: dict[str, Any] = {
        "name": tag.point.key,
        "tagType": "AtomicTag",
        "valueSource": "opc",
        "opcServer": "Ignition OPC UA Server",
        "opcItemPath": f"ns=1;s=[{connection}]{address}",
        "dataType": data_type,
        "readOnly": not tag.writable,
    }
    if tag.unit:
        fields["engUnit"] = tag.unit
    if tag.label:
        fields["documentation"] = tag.label
    if tag.register_scale != 1:
        fields |= {
            "dataType": "Float8",
            "scaleMode": "Linear",
            "clampMode": "No_Clamp",
            "rawLow": 0,
            "rawHigh": SCALED_SPAN,
            "scaledLow": 0,
            "scaledHigh": SCALED_SPAN / tag.register_scale,
        }
    return fields
