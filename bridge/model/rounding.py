"""Numbers without binary noise."""

import math
import struct

FLOAT32_MAX = 3.4028234663852886e38
# A double holds almost 16 digits. The last ones are spent on the errors of a few operations.
_DIGITS = 14
# A PLC works out its setpoints in float32, and each operation may cost it a last bit.
_FLOAT32_ERROR = 4 * 2.0**-23
_STEP_TOLERANCE = 1e-6


def tidy(value: float) -> float:
    """Round binary noise away, so that 0.30000000000000004 becomes 0.3."""
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


def tidy_sum(a: float, b: float) -> float:
    """Add, and drop the digits that the larger term never had: 100.3 - 100.2 is 0.1."""
    total = a + b
    if not isinstance(total, float) or not total or not math.isfinite(total):
        return total
    magnitude = math.floor(math.log10(max(abs(a), abs(b))))
    return round(total, _DIGITS - 1 - magnitude) + 0.0


def nearest_step(value: float, start: float, step: float) -> float | None:
    """The step from `start` that a value stands for, or None if it lies between two."""
    steps = (value - start) / step
    if not math.isfinite(steps):
        return None
    miss = abs(steps - round(steps))
    if isinstance(value, int):
        return value if miss <= _STEP_TOLERANCE else None
    float32_miss = _FLOAT32_ERROR * max(abs(value), abs(start)) / step
    if miss > max(_STEP_TOLERANCE, min(float32_miss, 0.1)):
        return None
    return value if miss == 0 else tidy_sum(start, round(steps) * float(step))


def shortest_float32(value: float) -> float:
    """The shortest decimal that is the same float32: 0.1, not 0.10000000149."""
    if not math.isfinite(value):
        return value
    packed = struct.pack("f", value)
    for digits in (6, 7, 8):
        short = float(f"{value:.{digits}g}")
        if abs(short) <= FLOAT32_MAX and struct.pack("f", short) == packed:
            return short
    return value if abs(value) == FLOAT32_MAX else float(f"{value:.9g}")
