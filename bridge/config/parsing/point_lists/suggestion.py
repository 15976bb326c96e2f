"""Writes the `point_list` block that would read a list, for the user to check and paste.

A heading with one plain meaning is mapped. One that could mean two things is left as comments, so
that a block which is pasted unread never scales or writes by a guess.
"""

import json
import re
from collections.abc import Iterator

from bridge.config.parsing import hints, notation
from bridge.config.parsing.diagnostics import Report, quoted, some_of
from bridge.config.parsing.nodes import Scalar
from bridge.config.parsing.point_lists import addresses
from bridge.config.parsing.point_lists.request import COLUMN_KEYS, KEY_COLUMN, ListRequest
from bridge.config.parsing.point_lists.sheet import Sheet, text_of
from bridge.config.parsing.source_lines import indentation

_MEANINGS = {
    "scale": {
        "scale": "if the device's raw reading is multiplied by it",
        "register_scale": "if the Modbus register holds the value times this",
    },
    "offset": {"offset": "if it is added to the value", "register": "if it is an address"},
    "range": {
        "valid": "if a reading outside it is a fault",
        "range_value": "if raw readings are scaled to it; range_raw is then needed too",
    },
    "bit": {"bit": "if it is a coil's address, and not a bit within a register"},
    "min": {"min": "if it limits writes"},
    "max": {"max": "if it limits writes"},
}
_DEVICE_HEADINGS = ("device", "node", "station", "plc", "rtu", "slave", "equipment")
_MAX_COLUMNS = 200


def block_to_paste(sheet: Sheet, request: ListRequest, report: Report) -> str:
    columns: dict[str, list[str]] = {}
    for index, cell in enumerate(sheet.header.cells[:_MAX_COLUMNS]):
        heading = " ".join(text_of(cell).split())
        if heading and not heading.startswith("#"):
            texts = (text_of(row.cell(index)) for row in sheet.rows)
            columns[heading] = [text for text in texts if text]
    file, number = request.place
    site_line = "".join(report.yaml_lines.get(file, [])[number - 1 : number])
    margin = " " * indentation(site_line)
    return "\n".join(margin + line for line in _block(columns, request))


def _block(columns: dict[str, list[str]], request: ListRequest) -> Iterator[str]:
    mapped, doubtful = _guess(columns)
    yield "point_list:"
    for key in ("file", "sheet"):
        node = request.block.given(key)
        if isinstance(node, Scalar):
            yield f"  {key}: {_as_yaml(node.text)}"
    yield "  columns:"
    if KEY_COLUMN not in mapped:
        yield f"    {KEY_COLUMN}: ...  # the heading of the column that has the tags"
    for key, heading in mapped.items():
        if key == "source" and all(text.isdecimal() for text in columns[heading]):
            template = _as_yaml(f"adc.{{{heading}}}")
            yield f"    source: {template}  # adc. is PBUS+'s prefix: use your protocol's"
        else:
            yield f"    {key}: {_as_yaml(heading)}"
    if not mapped.keys() & {"source", "formula"}:
        yield "    # source: ...  # add a column that says where on the bus each point comes from"
    for heading, meanings in doubtful.items():
        for key, condition in meanings.items():
            if key not in mapped:
                yield f"    # {key}: {_as_yaml(heading)}  # {condition}"
    rest = [each for each in columns if each not in (*mapped.values(), *doubtful)]
    if rest:
        yield f"    # Passed over: {some_of([quoted(each) for each in rest])}"
    yield from _filters(columns, request)
    if request.settings.addresses:
        yield f"  addresses: {request.settings.addresses}"
    elif "register" in mapped:
        texts = [text.lower() for text in columns[mapped["register"]]]
        if any(map(addresses.is_register_reference, texts)):
            yield "  addresses: reference  # 40001 is register 0"
        else:
            yield "  addresses: zero_based  # or one_based, if the list calls the first register 1"


def _guess(columns: dict[str, list[str]]) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Return the heading for each key that is plain, and the meanings of each that is not."""
    keys = {heading: _key_for(heading) for heading in columns}
    # A list whose headings are all ours means by them what we do.
    is_foreign = any(
        notation.key_of_heading(heading) not in (*COLUMN_KEYS, "description") for heading in columns
    )
    mapped: dict[str, str] = {}
    doubtful = {}
    ours_first = sorted(columns, key=lambda each: notation.key_of_heading(each) != keys[each])
    for heading in ours_first:
        key = keys[heading]
        if key is None or key in mapped or not _fits(key, columns[heading]):
            continue
        if key in _MEANINGS and (is_foreign or key == "range"):
            doubtful[heading] = _MEANINGS[key]
        else:
            mapped[key] = heading
    if KEY_COLUMN not in mapped and "name" in mapped:
        mapped[KEY_COLUMN] = mapped["name"]
    return {key: mapped[key] for key in COLUMN_KEYS if key in mapped}, doubtful


def _key_for(heading: str) -> str | None:
    without_remark = re.sub(r"\s*[(\[].*", "", heading)
    return hints.key_called(without_remark, COLUMN_KEYS)


def _fits(key: str, texts: list[str]) -> bool:
    """Tell whether most cells suit the key. A column Type may well hold AI and DO."""
    if key == "type":
        sized = re.compile(r"(u?int|float|bcd)(16|32|64)|string")
        words = map(notation.squeezed, texts)
        fitting = [word for word in words if word in notation.PLC_TYPES or sized.fullmatch(word)]
    elif key == "writable":
        fitting = [text for text in texts if notation.boolean(text, key) is not None]
    elif key == "register":
        fitting = [text for text in texts if text[0].isdecimal()]
    else:
        return True
    return 2 * len(fitting) >= len(texts)


def _filters(columns: dict[str, list[str]], request: ListRequest) -> Iterator[str]:
    for key, stated in (("where", request.settings.where), ("skip", request.settings.skip)):
        if stated:
            yield f"  {key}: {json.dumps(stated, ensure_ascii=False)}"
    for heading, texts in columns.items():
        is_about_devices = notation.squeezed(heading) in _DEVICE_HEADINGS
        if is_about_devices and len(set(texts)) > 1 and not request.settings.where:
            choice = f"{_as_yaml(heading)}: {_as_yaml(texts[0])}"
            yield f"  # where: {{{choice}}}  # to read the rows of one device only"


def _as_yaml(text: str) -> str:
    if re.fullmatch(r"[\w/.]([\w/. -]*[\w.])?", text) and text.lower() != "null":
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())
