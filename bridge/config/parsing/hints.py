"""The ends of messages that tell what to type, for the slips that people make in valid YAML."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from bridge.config.parsing.diagnostics import Report
from bridge.config.parsing.nodes import Node, Scalar, Sequence
from bridge.config.parsing.notation import key_of_heading, key_of_tag, squeezed
from bridge.config.settings.types import Key

OTHER_NAMES = {
    "point": "tag tagname tagno tagid key pointname pointid variable symbol signal identifier",
    "source": "channel ch input iochannel",
    "formula": "expression expr calculation",
    "name": "description desc label title friendlyname service text",
    "unit": "units uom eu engunit engunits engineeringunit engineeringunits unitofmeasurement",
    "scale": "factor gain multiplier scaling scalefactor",
    "precision": "decimals decimalplaces",
    "valid": "validrange limits",
    "writable": "access rw readwrite write writeable",
    "min": "minimum",
    "max": "maximum",
    "register": "address addr reg modbusaddress modbusregister registeraddress holdingregister",
    "bit": "coil",
    "type": "datatype format",
    "word_order": "byteorder swap endian endianness",
    "unit_id": "slave slaveid slaveaddress unit modbusid modbusaddress",
    "address": "addr node nodeid id station",
    "poll": "interval period pollinterval scaninterval scanrate pollrate",
    "baud": "baudrate speed bitrate",
    "port": "device serial serialport com comport tty host",
    "protocol": "type driver",
    "points": "point tags registers signals sensors",
    "devices": "device nodes slaves stations",
    "listen": "port host bind address ip",
    "url": "host broker server port address",
    "username": "user login",
}
"""For each key, what other products and people call it, in letters and digits only."""

_HOW_TO_WRITE = {
    "listen": ", which takes the address and the port together, as in listen: 0.0.0.0:5020",
    "url": ", which takes the host and the port together, as in url: mqtt://broker:1883",
}
_LINE_FORMAT_KEYS = ("parity", "stopbits", "databits", "bytesize")
_KEYS_OF_LEVEL = {
    "the top level": "modbus mqtt http buses state_dir",
    "a bus": "protocol port baud devices retries echo",
    "a device": "address unit_id poll profile points point_list register_base bit_base",
    "a point": "source formula scale offset unit register bit type writable min max valid",
}
_BLOCKS = ("modbus", "mqtt", "http", "buses", "devices", "points", "point_list")
_NO_SPACE = re.compile(r"([A-Za-z_]+)(?::(?=\S)|\s*=\s*)")
_REFERENCE = re.compile(r"[34]([0-9]{4,5})")


def key_called(name: str, known: Collection[str]) -> str | None:
    """Return the known key that a name stands for, if it is only another name for it."""
    if key_of_heading(name) in known:
        return key_of_heading(name)
    word = squeezed(name)
    for key, others in OTHER_NAMES.items():
        if key in known and word in others.split():
            return key
    return None


def unknown_key(key: str, node: Node, known: Collection[str], report: Report) -> str:
    if "\xa0" in key:
        return "; it has a no-break space, as text copied from a web page does: type it again"
    if slip := missing_colon(key):
        return slip
    if meant := key_called(key, known):
        return f"; did you mean {meant}{_HOW_TO_WRITE.get(meant, '')}?"
    if squeezed(key) in _LINE_FORMAT_KEYS and "baud" in known:
        return "; this protocol fixes its parity, data bits and stop bits, so remove the key"
    if level := _level_of(key):
        return f"; it is a key of {level}, so check its indentation"
    if nearest := report.nearest(key, known):
        return nearest
    if isinstance(node, Scalar) and node.plain and not node.text:
        return (
            "; between braces a comma ends a value, so write decimals with a point, and put text "
            "with a comma in quotes"
        )
    return f"; the keys here are {', '.join(known)}"


def not_a_block(label: str, node: Node) -> str:
    if label == "range":
        return (
            "; to scale, write range: {raw: [0, 4095], value: [0, 100]}, and to refuse readings "
            "outside a range, write valid: [0, 100]"
        )
    if isinstance(node, Sequence):
        return "; this is a list, so remove the dashes, and give each entry a name as its key"
    if isinstance(node, Scalar) and (slip := missing_colon(node.text)):
        return slip
    if label in _BLOCKS:
        return f"; its keys go on the lines below {label}:, indented"
    if level := _level_of(label):
        return f"; {label} is a key of {level}, so check its indentation"
    return ""


def wrong_value(label: str, text: str, choices: list[str], report: Report) -> str:
    reference = _REFERENCE.fullmatch(text)
    if label in ("register", "register_base") and reference and int(reference[1]) > 0:
        return f"; addresses are zero-based, so for {text} write {int(reference[1]) - 1}"
    if label == "bit" and text in ("true", "yes"):
        return "; bit is the point's address among the coils"
    return report.nearest(text, choices) if choices else ""


def right_spelling(kind: Any, text: str) -> str:
    """Try the usual corrections on a value that `kind.parse` has refused, and offer what works."""
    if issubclass(kind, Key):
        corrections = [key_of_tag(text)]
    elif re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
        corrections = [f"{text}s", f"127.0.0.1:{text}"]
    else:
        return ""
    for correction in corrections:
        with suppress(ValueError):
            kind.parse(correction)
            return f"; did you mean {correction}?"
    return ""


def missing_colon(text: str) -> str:
    """Explain `address:5` and `address = 5`. The value is left out, since it may be a secret."""
    slip = _NO_SPACE.match(text)
    if not slip or "://" in text[: slip.end() + 2]:
        return ""
    return f"; put a colon and a space after a key, as in {slip[1]}: ..."


def _level_of(key: str) -> str | None:
    for level, keys in _KEYS_OF_LEVEL.items():
        if key in keys.split():
            return level
    return None
