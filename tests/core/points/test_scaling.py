"""The quick way to scale a whole number gives exactly what the general way gives."""

import random
from types import SimpleNamespace

from bridge.core.points.scaling import from_raw, scaler
from bridge.model import Kind


def plan(scale, offset):
    return SimpleNamespace(kind=Kind.NUMBER, scale=scale, offset=offset, valid=None, precision=None)


def test_a_short_decimal_gives_no_binary_noise():
    assert (scaler(plan(0.1, 0.0))(3), scaler(plan(0.1, -100.2))(1003)) == (0.3, 0.1)


def test_both_ways_agree_to_the_last_bit():
    chance = random.Random(1)

    def decimal():
        digits = chance.randint(1, 10 ** chance.randint(1, 15))
        return chance.choice([-1, 1]) * float(f"{digits}e{chance.randint(-18, 3)}")

    for _ in range(3000):
        point = plan(decimal(), chance.choice([0.0, decimal()]))
        for raw in (0, True, 1.5, None, *(chance.randint(-(2**n), 2**n) for n in (4, 12, 32, 64))):
            assert repr(scaler(point)(raw)) == repr(from_raw(point, raw)), (point, raw)
