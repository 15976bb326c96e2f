"""Reads a YAML file into a tree of nodes.

Scalars stay text, so YAML 1.1's readings of `010`, `ON` and `1:20` cannot arise.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from bridge.config.parsing import yaml_errors
from bridge.config.parsing.diagnostics import Place, Report, quoted
from bridge.config.parsing.encoding import read_text
from bridge.config.parsing.inputs import Span, without
from bridge.config.parsing.nodes import Mapping, Node, Scalar, Sequence

MAX_DEPTH = 32
MAX_NODES = 5_000_000
"""The most keys and values that one file may have, with its aliases expanded."""

_DEPTHS_OF_POINTS = (0, 4)
"""The key `points` stands this deep in a profile and in a site."""
_STRING_TAG = "tag:yaml.org,2002:str"
_FREE_TEXT_KEYS = frozenset(("name", "unit", "username", "password", "key_password", "token"))
_MEANT_AS_TEXT = re.compile(r"\s*#[^\s#]| # [0-9]")
"""A real comment has a space after its #. What follows `Pump` in `Pump #2` is none."""


class _UnusableYaml(Exception):
    """The file is valid YAML so far, but there is no point in reading on."""

    def __init__(self, place: Place, message: str) -> None:
        self.place = place
        self.message = message


def read_yaml(path: Path, named_at: Place, report: Report) -> Mapping | None:
    text = read_text(path, named_at, report)
    if text is None:
        return None
    lines = report.yaml_lines[str(path)] = text.split("\n")
    if str(path) in report.inputs.left_out:
        text = without(lines, report.inputs.left_out[str(path)])
    try:
        try:
            return _TreeBuilder(str(path), report).build(YAML(typ="safe").parse(text))
        except YAMLError:
            # The C parser is twenty times as fast, but refuses some YAML 1.2, such as a URL
            # between braces. The pure one has the last word.
            return _TreeBuilder(str(path), report).build(YAML(typ="safe", pure=True).parse(text))
    except _UnusableYaml as refusal:
        report.error(refusal.place, refusal.message)
    except YAMLError as error:
        line, message = yaml_errors.explain(error, lines)
        report.error(Place(str(path), line), message)
    except (AssertionError, ValueError, OverflowError) as error:  # a bad %YAML line or escape
        report.error(Place(str(path), 1), f"this is not valid YAML: {error}")
    return None


class _TreeBuilder:
    """Builds the tree from the parser's events, within the limits on size and depth."""

    def __init__(self, file: str, report: Report) -> None:
        self._file = file
        self._report = report
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._size = 0
        self._point_blocks = report.inputs.point_blocks[file] = []
        self._last_place = Place(file, 1)
        self._last_end: Any = None
        """The event that has ended the last block."""

    def build(self, stream: Iterator[Any]) -> Mapping:
        self._stream = stream
        root: Node | None = None
        for event in stream:
            if isinstance(event, events.DocumentStartEvent):
                if root is not None:
                    raise _UnusableYaml(
                        self._place(event), "a file holds one YAML document, not two"
                    )
                first = next(stream)
                root = self._node(first, self._place(first), 0)
        if not isinstance(root, Mapping):
            place = root.place if root else Place(self._file, 1)
            raise _UnusableYaml(place, "expected keys and values, beginning with version: 1")
        return root

    def _place(self, event: Any) -> Place:
        line = event.start_mark.line + 1
        if line != self._last_place.line:
            self._last_place = Place(self._file, line)
        return self._last_place

    def _grow(self, nodes: int, place: Place) -> None:
        self._size += nodes
        if self._size > MAX_NODES:
            raise _UnusableYaml(
                place, f"the file expands to more than {MAX_NODES:,} keys and values"
            )

    def _node(self, event: Any, place: Place, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise _UnusableYaml(place, f"the file is nested more than {MAX_DEPTH} levels deep")
        # Nearly every node is a bare scalar. That case is written out, for speed.
        is_bare = type(event) is events.ScalarEvent and not (event.anchor or event.ctag)
        if is_bare and self._size < MAX_NODES:
            self._size += 1
            return Scalar(place, event.value, not event.style)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                # The anchor is not named, because it may be a password that begins with *.
                hint = "put text that begins with * in quotes"
                raise _UnusableYaml(
                    place, f"this * names no anchor that is complete above it; {hint}"
                )
            target, size = self._anchors[event.anchor]
            self._grow(size, place)
            return replace(target, place=place)
        before = self._size
        self._grow(1, place)
        if event.tag and str(event.tag) != _STRING_TAG:
            self._report.error(place, "tags (!...) are not supported; put such a value in quotes")
        node: Node
        if isinstance(event, events.ScalarEvent):
            node = Scalar(place, event.value, not event.style and not event.tag)
        elif isinstance(event, events.SequenceStartEvent):
            node = Sequence(place, [])
            while not isinstance(item := next(self._stream), events.SequenceEndEvent):
                node.items.append(self._node(item, self._place(item), depth + 1))
        else:
            node = self._mapping(place, depth)
        if event.anchor:
            self._anchors[event.anchor] = node, self._size - before
        return node

    def _mapping(self, place: Place, depth: int) -> Mapping:
        items: dict[str, Node] = {}
        inherited: dict[str, Node] = {}
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            at = self._place(event)
            key = self._node(event, at, depth + 1)
            value_event = next(self._stream)
            value = self._node(value_event, at, depth + 1)
            if not isinstance(key, Scalar):
                self._report.error(at, "a key must be plain text")
            elif key.plain and key.text == "<<":
                for parent in value.items if isinstance(value, Sequence) else [value]:
                    if isinstance(parent, Mapping):
                        inherited = parent.items | inherited
                    else:
                        self._report.error(at, "<< takes a block of keys, or a list of them")
            elif key.text in items:
                first = items[key.text].place.line
                self._report.error(at, f"duplicate key {quoted(key.text)}: also on line {first}")
            else:
                items[key.text] = value
                if key.text == "points" and depth in _DEPTHS_OF_POINTS:
                    self._note_point_block(value_event)
                if key.text in _FREE_TEXT_KEYS and isinstance(value, Scalar) and value.plain:
                    self._warn_if_cut_short(key.text, value_event.end_mark, at)
        self._last_end = event
        return Mapping(place, inherited | items if inherited else items)

    def _note_point_block(self, first: Any) -> None:
        last = self._last_end if isinstance(first, events.MappingStartEvent) else first
        start, end = first.start_mark, last.end_mark
        self._point_blocks.append(Span(start.line, start.column, end.line, end.column))

    def _warn_if_cut_short(self, key: str, end: Any, place: Place) -> None:
        lines = self._report.yaml_lines[self._file]
        if end.line < len(lines) and _MEANT_AS_TEXT.match(lines[end.line], end.column):
            self._report.warn(
                place,
                f"{key}: a # after a space begins a comment, so the text ends before it. If the # "
                "belongs to the text, put the text in quotes",
            )
