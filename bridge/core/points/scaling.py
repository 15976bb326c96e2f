"""Between a source's raw values and a point's values, in both directions."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from bridge.config.plan import PointPlan
from bridge.model import Kind, Value
from bridge.model.rounding import nearest_step, tidy, tidy_sum

MAX_TEXT = 1024
_TEXT, _BOOLEAN = Kind.TEXT, Kind.BOOLEAN  # slow to look up in Python 3.11
_EXACT_BELOW = 10**12
"""`tidy` keeps every digit of a number that has no more than this one."""
_MOST_SCALERS = 10_000

Scaler = Callable[[Value | None], Value | None]
_scalers: dict[object, Scaler] = {}
"""Points that are scaled alike share one function, which saves memory in a large site."""


def from_raw(point: PointPlan, raw: Value | None) -> Value | None:
    """None if the point is `invalid`."""
    if raw is None or isinstance(raw, str) != (point.kind is _TEXT):
        return None
    if isinstance(raw, str):
        return raw[:MAX_TEXT]
    try:
        if not math.isfinite(raw):
            return None
    except OverflowError:
        return None
    if point.kind is _BOOLEAN:
        return bool(raw)
    value = _scaled(point, raw)
    if not math.isfinite(value) or (point.valid and not point.valid[0] <= value <= point.valid[1]):
        return None
    if point.precision is None or isinstance(value, int):
        return value
    return round(value, point.precision) + 0.0 if point.precision else round(value)


def scaler(point: PointPlan) -> Scaler:
    """Give a function that does what `from_raw` does for this point, and is quicker."""
    key = point.kind, point.scale, point.offset, point.valid, point.precision
    if key not in _scalers:
        if len(_scalers) == _MOST_SCALERS:
            _scalers.clear()
        _scalers[key] = _make_scaler(point)
    return _scalers[key]


def _make_scaler(point: PointPlan) -> Scaler:
    """Most raw values are whole, and most scales are short decimals.

    One division of whole numbers then gives the result without binary noise.
    """
    general = partial(from_raw, point)
    is_unscaled = (point.scale, point.offset) == (1, 0)
    if point.kind is not Kind.NUMBER or point.valid or point.precision is not None or is_unscaled:
        return general
    scale, offset = Decimal(repr(point.scale)), Decimal(repr(point.offset))
    places = max(0, *(-int(each.as_tuple().exponent) for each in (scale, offset)))
    factor, addend, divisor = int(scale.scaleb(places)), int(offset.scaleb(places)), 10**places
    if abs(addend) >= _EXACT_BELOW:
        return general
    limit = _EXACT_BELOW // abs(factor)

    def exact(raw: Value | None) -> Value | None:
        if type(raw) is int and -limit < raw < limit:
            value: float = (raw * factor + addend) / divisor
            return value
        return general(raw)

    return exact


def _scaled(point: PointPlan, raw: float) -> float:
    if point.offset:
        value = tidy_sum(raw * point.scale, point.offset)
    elif point.scale == 1 and isinstance(raw, int):
        return int(raw)  # as a float, a 64-bit counter would lose digits
    else:
        value = tidy(raw * point.scale) + 0.0
    return value


def to_raw(point: PointPlan, value: Value) -> Value:
    """Raises `ValueError`, with the reason, for a value that may not be written."""
    if point.kind is _TEXT:
        if not isinstance(value, str):
            raise ValueError("expected text")
        return value
    if point.kind is _BOOLEAN:
        if isinstance(value, str) or value not in (0, 1):
            raise ValueError("expected true or false")
        return bool(value)
    if isinstance(value, str | bool):
        raise ValueError("expected a number")
    if not abs(value) <= 1e300:
        raise ValueError("expected a finite number")
    value = _within_limits(point, value)
    raw = value
    if (point.scale, point.offset) != (1, 0):
        raw = tidy(tidy_sum(value, -point.offset) / point.scale)
    if not math.isfinite(raw):
        raise ValueError("expected a finite number")
    return _nearest_whole(point, raw) if point.offered.integer else raw


def _within_limits(point: PointPlan, asked: float) -> float:
    """The value to write, which is the nearest step if `asked` is only a few last bits off."""
    stepped = nearest_step(asked, point.min or 0, point.step) if point.step else asked
    value = asked if stepped is None else stepped
    if point.min is not None and value < point.min:
        raise ValueError(f"{asked:.15g} is below the minimum, {point.min:.15g}")
    if point.max is not None and value > point.max:
        raise ValueError(f"{asked:.15g} is above the maximum, {point.max:.15g}")
    if stepped is None:
        raise ValueError(f"{asked:.15g} is not on a step of {point.step:g}")
    return value


def _nearest_whole(point: PointPlan, raw: float) -> int:
    """Rounding must not carry an output past the limits that the value kept."""
    for whole in sorted({math.floor(raw), math.ceil(raw)}, key=lambda n: (abs(n - raw), -abs(n))):
        value = _scaled(point, whole)
        if (point.min is None or value >= point.min) and (point.max is None or value <= point.max):
            return whole
    raise ValueError("the output has no setting between min and max")
