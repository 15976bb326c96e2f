"""A bus in the words of a site file that needs no profile, point list or variable.

It is meant to leave the plant in a capture. So it has what decoding and scaling need, and no
port, label or secret.
"""

import math
import re
from collections.abc import Mapping
from enum import Enum
from typing import Any

import msgspec

from bridge.config.plan import BusPlan, PointPlan
from bridge.model import Duration

HIDDEN = "hidden"
_SECRET_KEY = re.compile(r"password|passphrase|secret|(^|_)(key|token|pin)$")


def describe_bus(plan: BusPlan) -> dict[str, Any]:
    """Return the keys and values of a bus, as a site file would have them."""
    devices = {}
    for device, planned in zip(plan.bus.devices, plan.devices, strict=True):
        points = {point.key: _point(point) for point in planned.points}
        devices[device.key] = _plain(device.settings) | {"points": points}
    # Time limits depend on the kind of port.
    scheme, is_url, _ = plan.bus.settings.port.partition("://")
    port = f"{scheme}://{HIDDEN}:1" if is_url else f"/dev/{HIDDEN}"
    settings = _plain(plan.bus.settings) | {"port": port}
    return {"protocol": plan.protocol, **settings, "devices": devices}


def _point(point: PointPlan) -> dict[str, Any]:
    ages = point.stale_after != math.inf or (point.offered.readable and point.source)
    unit = point.unit or None
    if unit is None and point.offered.unit:
        unit = ""  # The site has taken the unit of the source away.
    keys = {
        "source": point.source,
        "formula": point.formula and point.formula.text,
        "unit": unit,
        "scale": None if point.scale == 1 else point.scale,
        "offset": point.offset or None,
        "precision": point.precision,
        "valid": point.valid,
        "agree": None if point.agree == 1 else point.agree,
        "stale_after": Duration(point.stale_after) if ages else None,
        "feedback": point.feedback,
        "bit": None if point.bit is None else 0,  # A bit makes a formula boolean.
    }
    return {key: _plain(value) for key, value in keys.items() if value is not None}


def _plain(value: Any) -> Any:
    """Return a setting as plain JSON data, without defaults and secrets."""
    match value:
        case _ if getattr(value, "SECRET", False):
            return HIDDEN
        case msgspec.Struct():
            return {
                field.encode_name: _hidden(own) if _SECRET_KEY.search(field.name) else _plain(own)
                for field in msgspec.structs.fields(value)
                if (own := getattr(value, field.name)) is not None and own != field.default
            }
        case Duration():
            return "never" if value == math.inf else f"{value:.9f}".rstrip("0").rstrip(".") + "s"
        case Enum():
            return value.value
        case Mapping():
            return {str(_plain(key)): _plain(each) for key, each in value.items()}
        case tuple() | list() | frozenset():
            return [_plain(each) for each in value]
        case None | bool() | int() | float():
            return value
    return str(value)


def _hidden(value: Any) -> str | int:
    return 0 if isinstance(value, int) else HIDDEN
