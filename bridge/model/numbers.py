"""Numbers without binary noise."""

import math
import struct

FLOAT32_MAX = 3.4028234663852886e38
# A double holds almost 16 digits. The last ones are spent on the errors of a few operations.
_DIGITS = 14


def tidy(value: float) -> float:
    """0.3, not 0.30000000000000004."""
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


def tidy_sum(a: float, b: float) -> float:
    """Add, and drop the digits that the larger term never had: 100.3 - 100.2 is 0.1."""
    total = a + b
    if not isinstance(total, float) or not total or not math.isfinite(total):
        return total
    magnitude = math.floor(math.log10(max(abs(a), abs(b))))
    return round(total, _DIGITS - 1 - magnitude) + 0.0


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
