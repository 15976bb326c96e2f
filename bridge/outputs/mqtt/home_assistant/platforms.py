"""Which kind of entity a point is, and the keys of the discovery config that follow from that."""

import math
from typing import Any

from bridge.config.plan import PointPlan
from bridge.config.planning.device_class_tables import (
    BINARY_SENSOR_CLASSES,
    SWITCH_CLASSES,
    announced_spelling,
)
from bridge.model import Kind
from bridge.model.rounding import tidy

Fields = dict[str, Any]

LONGEST_STATE = 255
FINEST_STEP = 0.001
_UNLIMITED = 1e9
"""Home Assistant would take a missing limit for 0 or 100."""


def template(expression: str, condition: str = "", otherwise: str = "None") -> str:
    """Home Assistant reads None as unknown. A topic that has been cleared has no `value_json`."""
    known = "value_json is defined" + (condition and f" and {condition}")
    return f"{{{{ {expression} if {known} else {otherwise} }}}}"


_HAS_VALUE = "value_json.value is not none"
_ON_OFF = template("('ON' if value_json.value else 'OFF')", _HAS_VALUE)
_TEXT = f"value_json.value[:{LONGEST_STATE}]"


def platform_of(point: PointPlan, commandable: bool) -> tuple[str, Fields]:
    """No user's text goes into a template, where it would run as code."""
    if point.states:
        options = list(point.states.names.values())
        named = {"value_template": template("value_json.state"), "options": options}
        if commandable:
            return "select", named
        return "sensor", named | {"device_class": "enum"}
    if point.kind is Kind.BOOLEAN:
        fitting = SWITCH_CLASSES if commandable else BINARY_SENSOR_CLASSES
        return "switch" if commandable else "binary_sensor", {
            "value_template": _ON_OFF,
            "device_class": point.device_class if point.device_class in fitting else None,
        }
    if point.kind is Kind.TEXT and commandable:
        return "text", {"value_template": template(_TEXT, _HAS_VALUE, "''")}
    if point.kind is Kind.TEXT:
        shown = template(_TEXT, _HAS_VALUE)
        return "sensor", {"value_template": shown, "device_class": point.device_class}
    unit = announced_spelling(point.unit) if point.device_class and point.unit else point.unit
    quantity = {"device_class": point.device_class, "unit_of_measurement": unit}
    if commandable:
        return "number", quantity | _number(point)
    return "sensor", quantity | {
        "value_template": template("value_json.value"),
        "state_class": point.state_class,
        "suggested_display_precision": point.precision,
    }


def _number(point: PointPlan) -> Fields:
    step = point.step or (abs(point.scale) if point.offered.integer else FINEST_STEP)
    if step < FINEST_STEP:
        # The bridge takes only multiples of a stated step, and rounds to the output's own.
        multiple = point.step and math.ceil(min(tidy(FINEST_STEP / step), _UNLIMITED)) * step
        step = max(FINEST_STEP, multiple or 0)
    step = tidy(step)
    # Steps count from the minimum, so one that is made up must lie on a step from 0.
    reach = step * math.ceil(max(_UNLIMITED, 2 * abs(point.max or 0)) / step)
    low = -tidy(reach) if point.min is None else point.min
    high = max(_UNLIMITED, 2 * abs(point.min or 0)) if point.max is None else point.max
    # With a reading outside the limits, Home Assistant would go on showing the last one inside.
    inside = f"{_HAS_VALUE} and {low!r} <= value_json.value <= {high!r}"
    return {
        "value_template": template("value_json.value", inside),
        "min": low,
        "max": high,
        "step": step,
        "mode": "box",  # a slip on a slider would reach the plant
    }
