"""The keys that say how an output is commanded: its write mode, safe value and restore."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from bridge.config.parsing import scalars
from bridge.config.parsing.diagnostics import quoted
from bridge.config.parsing.nodes import Scalar
from bridge.config.plan import PointPlan
from bridge.config.settings.point import WriteMode
from bridge.config.states import States
from bridge.model import Kind, Value
from bridge.model.rounding import nearest_step

if TYPE_CHECKING:
    from bridge.config.planning.points import Draft

_COMMAND_KEYS = ("write_mode", "safe_value", "safe_after", "restore")
_SWITCH_WORDS = {"on": True, "off": False}


def check_command_keys(draft: "Draft") -> None:
    keys = draft.settings
    if not draft.offered.writable:
        for key in _COMMAND_KEYS:
            if getattr(keys, key) is not None:
                draft.error(key, f"{key} is for outputs, and this point cannot be written")
        return
    if keys.safe_value is not None and keys.safe_after is None:
        draft.error("safe_value", "safe_value needs safe_after, such as safe_after: 30s")
    if keys.safe_after is not None and keys.safe_value is None:
        draft.error("safe_after", "safe_after needs a safe_value")
    if keys.safe_after is not None and not 0 < keys.safe_after < math.inf:
        draft.error("safe_after", "safe_after must be a time above 0, and not never")
    for key, given in (("safe_value", keys.safe_value is not None), ("restore", keys.restore)):
        if given and not keys.writable:
            draft.warn(key, f"{key} has no effect without writable: true")
    if keys.restore and write_mode(draft) == "each":
        draft.warn("restore", "restore repeats the last command, which may be a pulse or a dose")


def write_mode(draft: "Draft") -> WriteMode:
    if draft.settings.write_mode:
        return draft.settings.write_mode
    return "ordered" if draft.offered.repeatable else "each"


def safe_value(
    draft: "Draft", low: float | None, high: float | None, states: States | None
) -> Value | None:
    """The safe value as the point's kind. It must be one that a client could write."""
    value = draft.settings.safe_value
    node = draft.block.given("safe_value")
    if value is None or not isinstance(node, Scalar):
        return None
    if draft.kind is Kind.TEXT:
        return value if isinstance(value, str) else scalars.substitute(node.text)
    named = states.number_of(value) if states and isinstance(value, str) else None
    if named is not None:
        value = named
    elif isinstance(value, str):
        value = _SWITCH_WORDS.get(value.lower(), scalars.resolve(value))
    step = draft.settings.step
    if draft.kind is Kind.BOOLEAN:
        if value in (0, 1):
            return bool(value)
        fault = f"expected true or false; not {quoted(node.text)}"
    elif isinstance(value, str | bool) or not abs(value) <= 1e300:
        fault = f"expected a number; not {quoted(node.text)}"
    elif low is not None and value < low:
        fault = f"{value:g} is below the minimum, {low:g}"
    elif high is not None and value > high:
        fault = f"{value:g} is above the maximum, {high:g}"
    elif step and nearest_step(value, low or 0, step) is None:
        fault = f"{value:g} is not on a step of {step:g}"
    else:
        return value
    draft.error("safe_value", f"safe_value: {fault}")
    return None


def check_shared_outputs(points: Iterable[tuple["Draft", PointPlan]]) -> None:
    """Compare the points of one device that write the same source."""
    first_writer: dict[str, PointPlan] = {}
    first_guard: dict[str, PointPlan] = {}
    for draft, point in points:
        if not point.writable or point.source is None:
            continue
        other = first_writer.setdefault(point.source, point)
        if not all(map(math.isclose, _raw_limits(point), _raw_limits(other))):
            draft.warn(
                "source",
                f"{other.key} writes {point.source} too, with other limits: in raw values "
                f"{_span(other)} there and {_span(point)} here. A limit binds only its own point",
            )
        if point.safe_value is not None:
            other = first_guard.setdefault(point.source, point)
            if other is not point:
                draft.error("safe_value", f"{other.key} gives {point.source} a safe value already")


def _raw_limits(point: PointPlan) -> list[float]:
    low = -math.inf if point.min is None else point.min
    high = math.inf if point.max is None else point.max
    return sorted(round((limit - point.offset) / point.scale, 9) for limit in (low, high))


def _span(point: PointPlan) -> str:
    low, high = _raw_limits(point)
    return f"{low + 0.0:g} to {high + 0.0:g}"
