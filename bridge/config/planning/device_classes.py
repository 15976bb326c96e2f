"""A point's device class and state class: as stated, or else as its unit and source suggest."""

from collections.abc import Callable
from typing import NamedTuple

from bridge.config.parsing.diagnostics import Report, quoted
from bridge.config.planning import builtin_sources
from bridge.config.planning import device_class_tables as tables
from bridge.config.planning.device_class_tables import (
    ANGLE,
    INCREASING,
    MEASUREMENT,
    QUANTITIES,
    TOTAL,
)
from bridge.config.settings.point import PointSettings
from bridge.model import Kind

NONE = "none"
"""Stated in place of a class, so that none is worked out."""

_DEVICE_CLASSES = {
    Kind.NUMBER: tuple(QUANTITIES),
    Kind.BOOLEAN: tables.BINARY_SENSOR_CLASSES + tables.SWITCH_CLASSES,
    Kind.TEXT: tables.TEXT_CLASSES,
}
_CLASS_OF_SOURCE: dict[str | None, str] = {
    builtin_sources.ONLINE: "connectivity",
    f"{builtin_sources.LAST_EVENT}time": "timestamp",
}
_COUNTING_SOURCES = (builtin_sources.ERRORS, builtin_sources.EVENT_COUNT)


class Classes(NamedTuple):
    device: str | None = None
    state: str | None = None


def settle_classes(
    keys: PointSettings,
    kind: Kind,
    unit: str | None,
    scale: float,
    report: Report,
    error: Callable[[str, str], None],
) -> Classes:
    """`error` takes the key that is wrong, and the message."""
    device, state = (None if c == NONE else c for c in (keys.device_class, keys.state_class))
    unit = unit and tables.usual_spelling(unit)
    faults = {
        "device_class": device is not None and _device_fault(device, kind, unit, report),
        "state_class": state is not None and _state_fault(state, device, kind, unit),
    }
    for key, fault in faults.items():
        if fault:
            error(key, fault)
    if any(faults.values()):
        return Classes()
    if kind is not Kind.NUMBER:
        return Classes(device if keys.device_class else _CLASS_OF_SOURCE.get(keys.source))
    suggested = tables.CLASS_OF_UNIT.get(unit or "")
    if suggested and not keys.device_class:
        device = suggested if state in (None, *QUANTITIES[suggested].state_classes) else None
    if not keys.state_class:
        state = _usual_state_class(keys, device or suggested, unit, scale)
    return Classes(device, state)


def _device_fault(device: str, kind: Kind, unit: str | None, report: Report) -> str | None:
    if device not in _DEVICE_CLASSES[kind]:
        for other, classes in _DEVICE_CLASSES.items():
            if device in classes:
                return f"device_class {device} is for a {other} point, and this point is {kind}"
        nearest = report.nearest(device, _DEVICE_CLASSES[kind])
        return f"Home Assistant has no device_class {quoted(device)}{nearest}"
    units = QUANTITIES[device].units if kind is Kind.NUMBER else None
    if units is None or unit in units:
        return None
    fitting = _either([each or "no unit" for each in units])
    own = f"the unit {quoted(unit)}" if unit else "no unit"
    return f"device_class {device} takes {fitting}, and this point has {own}"


def _state_fault(state: str, device: str | None, kind: Kind, unit: str | None) -> str | None:
    if kind is not Kind.NUMBER:
        return f"state_class is for numbers, and this point is {kind}"
    if state not in tables.STATE_CLASSES:
        return f"state_class is {_either([*tables.STATE_CLASSES, NONE])}, not {quoted(state)}"
    if state == ANGLE and unit != "°":
        return f"state_class {ANGLE} takes the unit °"
    if device in QUANTITIES and state not in (fitting := QUANTITIES[device].state_classes):
        return f"device_class {device} takes state_class {_either(list(fitting))}, not {state}"
    return None


def _usual_state_class(
    keys: PointSettings, device: str | None, unit: str | None, scale: float
) -> str | None:
    if (keys.source or "").startswith(builtin_sources.LAST_EVENT):
        return None  # statistics would weigh a field of the last event by the time until the next
    if device:
        state = QUANTITIES[device].state_classes[0]
    elif unit in tables.OTHER_METER_UNITS or keys.source in _COUNTING_SOURCES:
        state = INCREASING
    else:
        state = MEASUREMENT
    # Where such a total falls, Home Assistant would see a new meter, and count it all again.
    return TOTAL if state == INCREASING and (keys.formula or scale < 0) else state


def _either(words: list[str]) -> str:
    return " or ".join(filter(None, (", ".join(words[:-1]), words[-1])))
