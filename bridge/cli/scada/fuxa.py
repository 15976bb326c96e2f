"""FUXA's CSV of devices and tags."""

from bridge.cli.maps.formats import inert
from bridge.cli.scada.handover import BIT, Export, Handover, Tag, by_unit, waits_for_bus

POLLING_MS = 1000
FIXED_TIMEOUT_S = 2
_COILS, _HOLDING_REGISTERS = 0, 400000

# FUXA's type for each of our types and word orders. It has no others that fit.
_TYPES = {
    (BIT, "ABCD"): "Bool",
    ("int16", "ABCD"): "Int16",
    ("uint16", "ABCD"): "UInt16",
    ("int32", "ABCD"): "Int32",
    ("int32", "CDAB"): "Int32MLE",
    ("int32", "DCBA"): "Int32LE",
    ("uint32", "ABCD"): "UInt32",
    ("uint32", "CDAB"): "UInt32MLE",
    ("uint32", "DCBA"): "UInt32LE",
    ("float32", "ABCD"): "Float32",
    ("float32", "CDAB"): "Float32MLE",
    ("float32", "DCBA"): "Float32LE",
    ("int64", "ABCD"): "Int64",
    ("int64", "DCBA"): "Int64LE",
    ("float64", "ABCD"): "Float64",
    ("float64", "DCBA"): "Float64LE",
}


def export(site: Handover) -> Export:
    result = Export()
    tags = result.leave_out(
        site.tags,
        lambda tag: (tag.type, tag.word_order) not in _TYPES,
        "it has no such type in that word order",
    )
    tags = result.leave_out(
        tags, lambda tag: tag.register_scale % 1 != 0, "its divisor must be a whole number"
    )
    lines = ["@header,id,name,enabled,type,polling,property.address,property.slaveid,"]
    for unit_id in by_unit(tags):
        name = _device(site, unit_id)
        lines.append(
            _line("D@", name, name, "true", "ModbusTCP", POLLING_MS, site.address, unit_id)
        )
    lines.append("@header,deviceId,id,name,type,memaddress,address,divisor,description,")
    lines += [_tag_line(site, tag) for tag in tags]
    result.files[""] = "".join(f"{line}\n" for line in lines).encode()
    result.steps += [
        "Install FUXA's Modbus plug-in. Under Connections, choose Import devices, and this file.",
        "The word order is in each tag's type.",
    ]
    result.advise_on_bad(
        tags,
        "marker",
        "After an exception FUXA goes on showing the last value, with a green lamp. A bit has no "
        "marker, so show the device's `link.online` beside it.",
    )
    result.advise_on_markers(tags)
    result.warn(
        (t for t in tags if waits_for_bus(t) and t.bus.write_reply_time > FIXED_TIMEOUT_S),
        f"FUXA waits only {FIXED_TIMEOUT_S} s for a reply. Give the devices of these points "
        "`write_reply: queued`",
    )
    return result


def _device(site: Handover, unit_id: int) -> str:
    return f"{site.site}_unit{unit_id}"


def _tag_line(site: Handover, tag: Tag) -> str:
    description = f"{tag.label} [{tag.unit}]".strip() if tag.unit else tag.label
    return _line(
        "T@",
        _device(site, tag.unit_id),
        f"{site.site}/{tag.path}",
        tag.path,
        _TYPES[tag.type, tag.word_order],
        _COILS if tag.type == BIT else _HOLDING_REGISTERS,
        tag.address + 1,
        int(tag.register_scale),
        # Nothing can be quoted. FUXA reads ~ as a comma, so a real one becomes its look-alike.
        inert(description).replace("~", "\N{TILDE OPERATOR}").replace(",", "~"),
    )


def _line(*cells: object) -> str:
    return "".join(f"{cell}," for cell in cells)
