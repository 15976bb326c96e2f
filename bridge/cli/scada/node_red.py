"""A flow for Node-RED with node-red-contrib-modbus.

Reads and writes have a connection each, so that a slow write holds up no read. The code of the
function nodes is in node_red_scripts/, and gets the points as a JSON constant.
"""

import hashlib
import json
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from bridge.cli.scada.handover import BIT, Export, Handover, Tag, by_unit

POLL_S = 2
READ_TIMEOUT_MS = 1000
MAX_READ = 125
"""Addresses in one request. That is the most that Modbus allows for registers."""
_READ_BITS, _READ_REGISTERS = 1, 3
_COLUMN_PX, _ROW_PX = 190, 100

Node = dict[str, Any]


def export(site: Handover) -> Export:
    result = Export()
    flow = _Flow(site)
    requests = list(_read_requests(site))
    flow.add_row(
        _node("inject", "poll", repeat=str(POLL_S), once=True, onceDelay=1, props=[]),
        _function("ask", "ask.js", requests),
        flow.modbus_node("modbus-flex-getter", "read", READ_TIMEOUT_MS),
        _function("decode", "decode.js", [request["points"] for request in requests]),
        _node("debug", "values", active=True, tosidebar=True, complete="payload"),
    )
    outputs = {tag.path: _place(tag) for tag in site.tags if tag.writable}
    if outputs:
        flow.add_row(
            _node("link in", "commands", links=[]),
            _function("encode", "encode.js", outputs),
            flow.modbus_node("modbus-flex-write", "write", 1000 * site.timeout),
            _function("outcome", "outcome.js", None),
            _node("debug", "outcomes", active=True, tosidebar=True, complete="payload"),
        )
    result.files[""] = f"{json.dumps(flow.nodes, indent=1)}\n".encode()
    result.steps += [
        "Install node-red-contrib-modbus, import the file, and deploy.",
        'The node "decode" sends a message for each point: the topic is bus/device/point, and the '
        "payload is its value, or null if it has none.",
        f"The word order, the markers and the time-out of {site.timeout} s for writes are in the "
        "flow.",
    ]
    if outputs:
        result.steps.append('To write, send a message of the same form to the link "commands".')
    result.advise_on_bad(site.tags, "exception", "A dead device's points are then null.")
    return result


class _Flow:
    """One tab, in which each row of nodes is wired from left to right."""

    def __init__(self, site: Handover) -> None:
        self._site = site
        self._tab = self._id("tab")
        self._rows = 0
        self.nodes: list[Node] = [
            {"id": self._tab, "type": "tab", "label": f"Fieldbridge {site.site}"}
        ]

    def add_row(self, *row: Node) -> None:
        self._rows += 1
        ids = [self._id(node["name"]) for node in row]
        for column, node in enumerate(row):
            place = {"z": self._tab, "x": 100 + _COLUMN_PX * column, "y": _ROW_PX * self._rows}
            following = ids[column + 1 : column + 2]
            wires = [following] if following else []
            self.nodes.append({"id": ids[column], **node, **place, "wires": wires})

    def modbus_node(self, kind: str, name: str, timeout_ms: int) -> Node:
        """Make a node that reads or writes, and add a connection of its own to the flow."""
        connection = _node(
            "modbus-client",
            f"{self._site.site} {name}",
            id=self._id(f"{name} connection"),
            clienttype="tcp",
            tcpHost=self._site.host,
            tcpPort=self._site.port,
            tcpType="DEFAULT",
            unit_id=self._site.tags[0].unit_id,
            bufferCommands=True,
            commandDelay=1,
            clientTimeout=timeout_ms,
            reconnectOnTimeout=True,
            reconnectTimeout=2000,
            parallelUnitIdsAllowed=True,
            failureLogEnabled=False,
        )
        self.nodes.append(connection)
        return _node(
            kind, name, server=connection["id"], emptyMsgOnFail=True, keepMsgProperties=True
        )

    def _id(self, name: str) -> str:
        """Ids stay the same, so that a second import offers to replace the first."""
        return hashlib.sha256(f"{self._site.site}/{name}".encode()).hexdigest()[:16]


def _node(kind: str, name: str, **fields: Any) -> Node:
    return {"type": kind, "name": name, **fields}


def _function(name: str, script: str, data: object) -> Node:
    code = (files(__package__) / "node_red_scripts" / script).read_text("utf-8")
    if data is not None:
        code = f"const SITE = {json.dumps(data)};\n\n{code}"
    return _node("function", name, func=code, outputs=1)


def _place(tag: Tag) -> dict[str, Any]:
    return {
        "topic": tag.path,
        "unitid": tag.unit_id,
        "address": tag.address,
        "count": tag.count,
        "type": tag.type,
        "order": tag.word_order,
        "scale": tag.register_scale,
        "unit": tag.unit,
    }


def _read_requests(site: Handover) -> Iterator[dict[str, Any]]:
    for unit_id, members in by_unit(site.tags).items():
        for block in _blocks(members):
            first, last = block[0], block[-1]
            yield {
                "fc": _READ_BITS if first.type == BIT else _READ_REGISTERS,
                "unitid": unit_id,
                "address": first.address,
                "quantity": last.address + last.count - first.address,
                "points": [_place(tag) for tag in block],
            }


def _blocks(tags: list[Tag]) -> list[list[Tag]]:
    """Group one unit's tags into requests. A dead device fails only requests of its own."""
    blocks: list[list[Tag]] = []
    for tag in sorted(tags, key=lambda tag: (tag.type == BIT, tag.address)):
        if blocks and _fits(tag, blocks[-1][0]):
            blocks[-1].append(tag)
        else:
            blocks.append([tag])
    return blocks


def _fits(tag: Tag, first: Tag) -> bool:
    same_table = (tag.type == BIT) == (first.type == BIT)
    near = tag.address + tag.count - first.address <= MAX_READ
    return same_table and near and tag.device is first.device
