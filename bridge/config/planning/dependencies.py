"""The points of one device: their sources and formulas, and how they depend on each other."""

import functools
import graphlib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import msgspec

from bridge.config.formula import CONSTANTS, parse_formula
from bridge.config.parsing.decoder import as_mapping, read_struct, read_value
from bridge.config.parsing.diagnostics import Report, quoted
from bridge.config.parsing.nodes import Mapping, Node, Scalar
from bridge.config.parsing.notation import key_of_tag
from bridge.config.planning import builtin_sources
from bridge.config.planning.points import Draft
from bridge.config.settings.point import PointSettings
from bridge.config.settings.types import PointKey
from bridge.model import Kind, Source, UnknownSource

Describe = Callable[[str], Source] | None
"""Asks the adapter about a source. None if the device's settings are too wrong for that."""

_DERIVED = Source()
_SOUND_KEY = re.compile(PointKey.PATTERN)


@dataclass(frozen=True)
class Drafts:
    points: dict[str, Draft]
    order: tuple[str, ...]


def draft_points(block: Mapping, describe: Describe, report: Report) -> Drafts:
    drafts = {}
    for key, node in block.items.items():
        if key in PointKey.RESERVED or not _SOUND_KEY.fullmatch(key):
            written = Scalar(node.place, key.replace("${", "$${"))
            read_value(PointKey, written, "a point's key", report)
        if draft := _draft(key, node, describe, report):
            drafts[key] = draft
    for draft in drafts.values():
        if draft.formula or draft.settings.feedback is not None:
            _find_inputs(draft, block, report)
    order = _order(drafts)
    for key in order:
        _settle_kind(drafts[key], drafts)
    return Drafts(drafts, order)


def _draft(key: str, node: Node, describe: Describe, report: Report) -> Draft | None:
    block = as_mapping(node, key, report)
    settings = read_struct(PointSettings, block, key, report) if block else None
    if block is None or settings is None:
        return None
    settings = _in_lower_case(settings)
    draft = Draft(key, block, settings, report, _DERIVED)
    if (block.given("source") is None) == (block.given("formula") is None):
        draft.error("formula", "a point has either a source or a formula")
    elif settings.formula is not None:
        try:
            draft.formula = parse_formula(settings.formula)
            return draft
        except ValueError as error:
            draft.error("formula", f"formula: {error}")
    elif settings.source is not None:
        try:
            offered = _find_source(draft, settings.source, describe)
            if offered is None:
                return None
            draft.offered = offered
            if draft.offered.typed_by_point:
                draft.offered = _as_the_point_says(draft)
            draft.kind = draft.offered.kind
            return draft
        except UnknownSource as error:
            draft.error("source", f"unknown source {quoted(settings.source)}: {error}")
    return None


def _in_lower_case(settings: PointSettings) -> PointSettings:
    """Spell the values that name a point or a class as those are spelt."""
    changes = {}
    for key in ("formula", "device_class", "state_class"):
        if text := getattr(settings, key):
            changes[key] = text.lower()
    if settings.feedback:
        changes["feedback"] = key_of_tag(settings.feedback)
    return msgspec.structs.replace(settings, **changes) if changes else settings


def _find_source(draft: Draft, name: str, describe: Describe) -> Source | None:
    """Look a source up as it is written, or else in lower case. Raises `UnknownSource`."""
    try:
        if builtin_sources.is_builtin(name):
            return builtin_sources.describe(name, draft.settings)
        return describe(name) if describe else None
    except UnknownSource:
        if name == name.lower():
            raise
    draft.settings = msgspec.structs.replace(draft.settings, source=name.lower())
    return _find_source(draft, name.lower(), describe)


def _as_the_point_says(draft: Draft) -> Source:
    keys = draft.settings
    if keys.agree > 1:
        draft.error("agree", "agree needs repeated readings, and this source reports only changes")
    kind = Kind.NUMBER
    if keys.type == "string":
        kind = Kind.TEXT
    elif keys.bit is not None:
        kind = Kind.BOOLEAN
    writable = draft.offered.writable and (keys.writable or keys.feedback is not None)
    return _variant(draft.offered, kind, writable)


@functools.lru_cache(maxsize=64)
def _variant(source: Source, kind: Kind, writable: bool) -> Source:
    """The points of a large site share these few objects."""
    return replace(source, kind=kind, writable=writable)


def _find_inputs(draft: Draft, block: Mapping, report: Report) -> None:
    names: tuple[str, ...] = ()
    if draft.formula:
        names = tuple(n for n in draft.formula.names if n in block.items or n not in CONSTANTS)
        names = tuple(dict.fromkeys(names + draft.formula.quality_names))
        if not names:
            draft.error("formula", "the formula uses no point, so nothing would say if it is fresh")
    elif draft.settings.feedback is not None:
        names = (draft.settings.feedback,)
    for name in names:
        if name not in block.items:
            nearest = _tag_in_formula(draft, name, block) or report.nearest(name, block.items)
            draft.error(_link_key(draft), f"this device has no point {quoted(name)}{nearest}")
    draft.inputs = tuple(name for name in names if name in block.items)


def _tag_in_formula(draft: Draft, name: str, block: Mapping) -> str:
    """Explain `TT-101` in a formula, where it reads as a subtraction."""
    text = draft.formula.text if draft.formula else ""
    for tag in re.findall(rf"\b{re.escape(name)}(?:-\w+)+", text):
        if key_of_tag(tag) in block.items:
            return f"; a - subtracts, so in a formula write {key_of_tag(tag)}"
    return ""


def _link_key(draft: Draft) -> str:
    return "formula" if draft.formula else "feedback"


def _order(drafts: dict[str, Draft]) -> tuple[str, ...]:
    graph = {key: draft.inputs for key, draft in drafts.items() if draft.inputs}
    while True:
        try:
            return tuple(k for k in graphlib.TopologicalSorter(graph).static_order() if k in graph)
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            first = drafts[cycle[0]]
            shown = cycle if len(cycle) <= 12 else [*cycle[:10], "...", cycle[-1]]
            first.error(_link_key(first), f"these points form a cycle: {' -> '.join(shown)}")
            for key in cycle[1:]:
                del graph[key]


def _settle_kind(draft: Draft, drafts: dict[str, Draft]) -> None:
    inputs = [drafts[key] for key in draft.inputs if key in drafts]
    if draft.formula:
        booleans = {each.key for each in inputs if each.kind is Kind.BOOLEAN}
        if draft.settings.bit is not None or draft.formula.is_boolean(booleans.__contains__):
            draft.kind = Kind.BOOLEAN
    for each in inputs:
        if draft.formula and each.kind is Kind.TEXT and each.key in draft.formula.names:
            draft.error("formula", f"{each.key} is text, which a formula cannot use")
        elif not draft.formula and each.kind is not draft.kind:
            draft.error("feedback", f"this point is {draft.kind}, but its feedback is {each.kind}")
        elif not draft.formula and not each.offered.readable:
            draft.error("feedback", f"{each.key} cannot be read, so it cannot show anything")
