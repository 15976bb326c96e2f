"""Which fault strikes what, and when: all of it follows from the seed."""

import random
from typing import NamedTuple

from tests.soak.faults import KINDS, Fault

CORE_SPARED = (0.2, 0.7)
ADAPTERS_SPARED = (0.3, 0.65)
"""The part of a campaign in which they are not killed, so that a leak has time to show."""
SURVIVABLE_FREEZE_S = 2.0
_AGAIN = ("line noise", "line noise", "unplugged port", "killed adapter", "frozen adapter")
"""These have five buses to strike, so a storm has more of them."""


class Round(NamedTuple):
    """A storm of faults that overlap, and a calm in which the plant must heal."""

    faults: list[Fault]
    seconds: float
    """The least that the two last together."""


def rounds(seed: int, count: int, storm_s: float = 40, round_s: float = 60) -> list[Round]:
    chance = random.Random(seed)
    return [Round(_storm(chance, (n + 0.5) / count, storm_s), round_s) for n in range(count)]


def _storm(chance: random.Random, progress: float, storm_s: float) -> list[Fault]:
    spare_core = CORE_SPARED[0] <= progress < CORE_SPARED[1]
    spare_adapters = ADAPTERS_SPARED[0] <= progress < ADAPTERS_SPARED[1]
    faults = []
    for name in (*KINDS, *_AGAIN):
        if (name == "killed core" and spare_core) or (name == "killed adapter" and spare_adapters):
            name = "unplugged port"
        kind = KINDS[name]
        seconds = min(chance.uniform(*kind.seconds), storm_s / 3)
        if name == "frozen adapter" and spare_adapters:
            seconds = min(seconds, SURVIVABLE_FREEZE_S)
        at = chance.uniform(0, storm_s - seconds)
        faults.append(Fault(name, chance.choice(kind.targets), at, seconds, chance.getrandbits(32)))
    return sorted(faults, key=lambda fault: fault.at)
