"""CSV tag files for KEPServerEX's Modbus TCP/IP Ethernet driver, one for each unit id."""

import csv
import io

from bridge.cli.maps.formats import inert
from bridge.cli.scada.handover import BIT, Export, Handover, Tag, by_unit, usual_word_order

SCAN_RATE_MS = 1000
SCALED_SPAN = 1000
"""Linear scaling takes two points. Any span will do, since the file turns clamping off."""
LONGEST_TIMEOUT_MS = 9999

_HEADER = [
    "Tag Name",
    "Address",
    "Data Type",
    "Respect Data Type",
    "Client Access",
    "Scan Rate",
    "Scaling",
    "Raw Low",
    "Raw High",
    "Scaled Low",
    "Scaled High",
    "Scaled Data Type",
    "Clamp Low",
    "Clamp High",
    "Eng Units",
    "Description",
    "Negate Value",
]
_TYPES = {
    BIT: "Boolean",
    "int16": "Short",
    "uint16": "Word",
    "int32": "Long",
    "uint32": "DWord",
    "int64": "LLong",
    "uint64": "QWord",
    "float32": "Float",
    "float64": "Double",
    "bcd16": "BCD",
    "bcd32": "LBCD",
    "string": "String",
}


def export(site: Handover) -> Export:
    result = Export()
    result.steps.append(
        f"Add a Modbus TCP/IP Ethernet channel. For each unit, add a device on port {site.port}, "
        "with zero-based addressing on, and import its file there."
    )
    for unit_id, members in by_unit(site.tags).items():
        _export_unit(site, unit_id, members, result)
    result.steps.append(
        f"Set each device's request timeout to at least {1000 * site.timeout} ms, and its attempts "
        "to 1, so that it repeats no write. Turn Deactivate Tags on Illegal Address off."
    )
    if 1000 * site.timeout > LONGEST_TIMEOUT_MS:
        result.warnings.append(
            "Some versions take no timeout above 9999 ms. There, give the devices of the slow "
            "buses `write_reply: queued`."
        )
    result.advise_on_bad(site.tags, "exception", "A dead device's tags then have a bad quality.")
    result.advise_on_markers(site.tags)
    result.warn(
        (tag for tag in site.tags if tag.type == "string"),
        "The form of a string's address is a guess, so check it",
    )
    return result


def _export_unit(site: Handover, unit_id: int, tags: list[Tag], result: Export) -> None:
    tags = result.leave_out(
        tags,
        lambda tag: tag.word_order in ("BADC", "DCBA"),
        "it swaps the bytes of all registers of a device or of none",
    )
    order = usual_word_order(tags)
    tags = result.leave_out(
        tags,
        lambda tag: tag.has_word_order and tag.word_order != order,
        f"a device has one word order, and most points of unit {unit_id} have {order}",
    )
    text = io.StringIO()
    writer = csv.DictWriter(text, _HEADER)
    writer.writeheader()
    writer.writerows(_row(tag) for tag in tags)
    result.files[f"unit{unit_id}"] = text.getvalue().encode("utf-8-sig")
    switch = "on" if order == "CDAB" else "off (they are on by default)"
    result.steps.append(
        f"Unit {unit_id}: the ID is <{site.host}>.{unit_id}. Turn First Word Low and First DWord "
        f"Low {switch}."
    )


def _row(tag: Tag) -> dict[str, object]:
    address = f"{0 if tag.type == BIT else 4}{tag.address + 1:05}"
    if tag.type == "string":
        address += f".{2 * tag.count}H"
    row: dict[str, object] = {
        "Tag Name": tag.path.replace("/", "."),
        "Address": address,
        "Data Type": _TYPES[tag.type],
        "Respect Data Type": 1,
        "Client Access": "R/W" if tag.writable else "RO",
        "Scan Rate": SCAN_RATE_MS,
        "Eng Units": inert(tag.unit),
        "Description": inert(tag.label),
    }
    if tag.register_scale != 1:
        row |= {
            "Scaling": "Linear",
            "Raw Low": 0,
            "Raw High": SCALED_SPAN,
            "Scaled Low": 0,
            "Scaled High": f"{SCALED_SPAN / abs(tag.register_scale):.15g}",
            "Scaled Data Type": "Double",
            "Clamp Low": 0,
            "Clamp High": 0,
            "Negate Value": int(tag.register_scale < 0),
        }
    return row
