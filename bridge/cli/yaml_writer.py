"""Plain data as the tree of a site file, and a tree as YAML."""

import json
import re
from collections.abc import Iterator
from collections.abc import Mapping as Block
from typing import Any

from bridge.config.parsing.diagnostics import Place
from bridge.config.parsing.nodes import Mapping, Node, Scalar, Sequence
from bridge.config.parsing.yaml_file import MAX_DEPTH
from bridge.model import UserError

_BARE = re.compile(r"(?:[\w/.]|-\w)[\w/.+-]*")


def as_tree(data: Any, place: Place, depth: int = 0) -> Node:
    """Text stays as it is: nothing in it is taken for a variable."""
    if depth > MAX_DEPTH:
        raise UserError(f"{place}: nested more than {MAX_DEPTH} levels deep")
    if isinstance(data, Block):
        items = {_literal(str(key)): as_tree(each, place, depth + 1) for key, each in data.items()}
        return Mapping(place, items)
    if isinstance(data, list | tuple):
        return Sequence(place, [as_tree(each, place, depth + 1) for each in data])
    if isinstance(data, str):
        return Scalar(place, _literal(data), plain=False)
    return Scalar(place, json.dumps(data))


def _literal(text: str) -> str:
    return text.replace("${", "$${")


def as_yaml(block: Mapping, inline: bool = False) -> Iterator[str]:
    """The lines of a block. Each point is written on one."""
    for key, node in block.items.items():
        if isinstance(node, Mapping) and node.items and not inline:
            yield f"{_word(key)}:"
            yield from (f"  {line}" for line in as_yaml(node, inline=key == "points"))
        else:
            yield f"{_word(key)}: {_flow(node)}"


def _flow(node: Node) -> str:
    if isinstance(node, Mapping):
        return "{" + ", ".join(as_yaml(node, inline=True)) + "}"
    if isinstance(node, Sequence):
        return "[" + ", ".join(map(_flow, node.items)) + "]"
    if node.is_null:
        return "null"
    looks_null = Scalar(node.place, node.text).is_null
    return json.dumps(node.text) if looks_null else _word(node.text)


def _word(text: str) -> str:
    return text if _BARE.fullmatch(text) else json.dumps(text, ensure_ascii=not text.isprintable())
