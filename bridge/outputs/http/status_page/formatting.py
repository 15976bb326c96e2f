"""Values as the page writes them."""

import math

from bridge.config.plan import PointPlan
from bridge.model import Value

MAX_CHARACTERS = 200
DIGITS = 7
MEASURED_DIGITS = 5
_PLAIN_BELOW = 1e15


def point_name(point: PointPlan) -> str:
    """Give the point's own name, or else its key as words."""
    return (point.name or "").strip() or point.key.replace("_", " ").capitalize()


def point_value(point: PointPlan, value: Value | None) -> str | None:
    """Write a point's value with the decimals that mean something, and its state's name."""
    state = point.states.name_of(value) if point.states else None
    if state is not None:
        return clipped(state if isinstance(value, bool) else f"{state} ({shown(value)})")
    if point.precision is not None:
        return shown(value, point.precision)
    if point.writable or point.state_class in ("total", "total_increasing"):
        return shown(value)
    if point.offered.integer and point.formula is None and isinstance(value, float):
        return shown(value, _decimals_of_step(abs(point.scale)))
    return shown(value, digits=MEASURED_DIGITS)


def _decimals_of_step(step: float) -> int:
    """Return enough decimals to show a change by one step, and all those of a step like 0.25."""
    decimals = max(0, math.ceil(-math.log10(step)))
    is_short = round(step, decimals) != step == round(step, decimals + 1)
    return decimals + 1 if is_short else decimals


def shown(value: object, precision: int | None = None, digits: int = DIGITS) -> str | None:
    """Write a value with `precision` decimals, or else with about `digits` significant digits."""
    match value:
        case None:
            return None
        case bool():
            return "true" if value else "false"
        case float() if abs(value) < _PLAIN_BELOW and precision is not None:
            return f"{value:.{max(0, precision)}f}"
        case float() if 10 ** (digits - 1) <= abs(value) < _PLAIN_BELOW:
            return f"{value:.0f}"
        case float():
            return f"{value:.{digits}g}"
        case list() | dict():
            return f"({len(value)} items)"
    return clipped(str(value))


def clipped(text: str, limit: int = MAX_CHARACTERS) -> str:
    """Cut a text to length, and make it fit for UTF-8, which a file's name need not be."""
    kept = text[:limit].encode(errors="replace").decode()
    return f"{kept}…" if len(text) > limit else kept
