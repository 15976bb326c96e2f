"""One point: from its keys to its plan."""

import math
from dataclasses import dataclass

from bridge.config.formula import Formula
from bridge.config.parsing.diagnostics import Report
from bridge.config.parsing.nodes import Mapping
from bridge.config.plan import PointPlan, Registers
from bridge.config.planning import builtin_sources, command_keys
from bridge.config.planning.device_classes import settle_classes
from bridge.config.planning.state_names import plan_states
from bridge.config.settings.addressing import ADDRESSES, WordOrder
from bridge.config.settings.point import PointSettings
from bridge.config.settings.site import DeviceKeys
from bridge.model import Kind, Source
from bridge.model.rounding import tidy, tidy_sum

_NUMERIC_KEYS = ("scale", "offset", "range", "precision", "deadband", "valid", "min", "max", "step")
_LINK_AGE_DEADBAND_S = 1.0
_DEFAULT_FEEDBACK_TIMEOUT_S = 30.0


@dataclass(slots=True)
class Draft:
    """A point whose keys have been read, and whose source or formula is known to exist."""

    key: str
    block: Mapping
    settings: PointSettings
    report: Report
    offered: Source
    formula: Formula | None = None
    kind: Kind = Kind.NUMBER
    inputs: tuple[str, ...] = ()

    def error(self, key: str, message: str) -> None:
        self.report.error(self.block.place_of(key), f"{self.key}: {message}", kind=message)

    def warn(self, key: str, message: str) -> None:
        self.report.warn(self.block.place_of(key), f"{self.key}: {message}", kind=message)


def plan_point(
    draft: Draft,
    device: DeviceKeys,
    word_order: WordOrder,
    stale_after: float,
    feedback_age: float,
    on_change: bool,
) -> PointPlan:
    """`stale_after` is the point's own; `feedback_age` that of its feedback, if it has one."""
    keys = draft.settings
    _check_keys(draft)
    command_keys.check_command_keys(draft)
    scale, offset = _scaling(draft)
    low, high = _write_limits(draft, scale, offset)
    deadband = _LINK_AGE_DEADBAND_S if keys.source == builtin_sources.AGE else 0.0
    patience = feedback_age if math.isfinite(feedback_age) else _DEFAULT_FEEDBACK_TIMEOUT_S
    states = plan_states(draft)
    unscaled = (scale, offset) == (1, 0)
    unit = (draft.offered.unit if keys.unit is None and unscaled else keys.unit) or None
    classes = settle_classes(keys, draft.kind, unit, scale, draft.report, draft.error)
    return PointPlan(
        key=draft.key,
        name=keys.name,
        kind=draft.kind,
        unit=unit,
        source=keys.source,
        offered=draft.offered,
        formula=draft.formula,
        inputs=draft.inputs,
        scale=scale,
        offset=offset,
        precision=keys.precision,
        deadband=deadband if keys.deadband is None else keys.deadband,
        valid=keys.valid,
        agree=keys.agree,
        stale_after=float(stale_after),
        on_change=on_change,
        states=states,
        device_class=classes.device,
        state_class=classes.state,
        writable=keys.writable,
        min=low,
        max=high,
        step=keys.step,
        feedback=keys.feedback,
        feedback_timeout=float(keys.feedback_timeout or patience),
        stated_limits=tuple(limit for limit in (keys.min, keys.max) if limit is not None),
        write_mode=command_keys.write_mode(draft),
        safe_value=command_keys.safe_value(draft, low, high, states),
        safe_after=None if keys.safe_after is None else float(keys.safe_after),
        restore=bool(keys.restore),
        history=keys.history,
        registers=_registers(draft, device.register_base, keys.word_order or word_order),
        bit=_bit(draft, device.bit_base),
    )


def _check_keys(draft: Draft) -> None:
    keys = draft.settings
    if draft.kind is not Kind.NUMBER:
        for key in _NUMERIC_KEYS:
            if getattr(keys, key) is not None:
                draft.error(key, f"{key} is for numbers, and this point is {draft.kind}")
    if keys.valid and keys.valid[0] > keys.valid[1]:
        draft.error("valid", "valid is [low, high], in that order")
    if keys.stale_after == 0.0:
        draft.error("stale_after", "stale_after must be above 0; to turn it off, say never")
    if keys.agree > 1 and (draft.formula or not draft.offered.readable):
        draft.error("agree", "agree is for a source that is read")
    if not draft.offered.writable:
        what = f"the source {keys.source}" if keys.source else "a formula"
        for key in ("writable", "feedback"):
            if getattr(keys, key):
                draft.error(key, f"{key} is for outputs, and {what} cannot be written")
        for key in ("min", "max", "step"):
            if getattr(keys, key) is not None and not keys.writable:
                draft.error(key, f"{key} limits writes; to limit readings, use valid: [low, high]")
    if keys.feedback_timeout is not None and not (
        keys.feedback and 0 < keys.feedback_timeout < math.inf
    ):
        draft.error("feedback_timeout", "feedback_timeout needs feedback, and a time above 0")


def _scaling(draft: Draft) -> tuple[float, float]:
    keys = draft.settings
    scale, offset = 1.0 if keys.scale is None else keys.scale, keys.offset or 0.0
    if keys.range:
        if keys.scale is not None or keys.offset is not None:
            draft.error("range", "give range, or scale and offset, not both")
        (raw_a, raw_b), (value_a, value_b) = keys.range.raw, keys.range.value
        scale = (value_b - value_a) / (raw_b - raw_a)
        offset = value_a - raw_a * scale
    if scale == 0 or not math.isfinite(scale + offset):
        draft.error("scale", "the scale must be a finite number other than 0")
        return 1.0, 0.0
    return scale, offset


def _write_limits(draft: Draft, scale: float, offset: float) -> tuple[float | None, float | None]:
    low, high = draft.settings.min, draft.settings.max
    if low is not None and high is not None and low > high:
        draft.error("min", f"min {low:g} is above max {high:g}")
    if draft.offered.limits is None or draft.kind is not Kind.NUMBER:
        return low, high
    floor, ceiling = sorted(tidy(tidy_sum(raw * scale, offset)) for raw in draft.offered.limits)
    for key, limit in (("min", low), ("max", high)):
        if limit is not None and not floor <= limit <= ceiling:
            draft.error(key, f"{key} {limit:g} is beyond the output's {floor:g} to {ceiling:g}")
    return floor if low is None else low, ceiling if high is None else high


def _registers(draft: Draft, base: int, word_order: WordOrder) -> Registers | None:
    keys = draft.settings
    kind = keys.type or "float32"
    if keys.length is not None and kind != "string":
        draft.error("length", "length is for type: string")
    if keys.register is None:
        return None
    if (kind == "string") != (draft.kind is Kind.TEXT) or (kind == "string" and not keys.length):
        need = "type: string and a length" if draft.kind is Kind.TEXT else "a numeric type"
        draft.error("type", f"this point is {draft.kind}, so its register needs {need}")
        return None
    if keys.register_scale == 0 or (keys.register_scale != 1 and draft.kind is not Kind.NUMBER):
        draft.error("register_scale", "register_scale is for numbers, and cannot be 0")
    count = ((keys.length or 0) + 1) // 2 if kind == "string" else int(kind[-2:]) // 16
    address = base + keys.register
    if address + count > ADDRESSES:
        last = address + count - 1
        draft.error("register", f"register {last} is past the last one, {ADDRESSES - 1}")
        return None
    is_plain_float32 = (kind, word_order, keys.register_scale) == ("float32", "ABCD", 1)
    return Registers(address, count, kind, word_order, keys.register_scale, is_plain_float32)


def _bit(draft: Draft, base: int) -> int | None:
    bit = draft.settings.bit
    if bit is None:
        return None
    if draft.kind is not Kind.BOOLEAN:
        draft.error("bit", f"bit is for booleans, and this point is {draft.kind}")
    elif base + bit >= ADDRESSES:
        draft.error("bit", f"bit {base + bit} is past the last one, {ADDRESSES - 1}")
    else:
        return base + bit
    return None
