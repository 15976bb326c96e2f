"""Which fault strikes what, and when: all of it follows from the seed."""

import random
from typing import NamedTuple

from tests.soak.faults.kinds import KINDS, targets
from tests.soak.records import ENDS_THE_CORE, Fault
from tests.soak.setups import Setup

CORE_SPARED = (0.3, 0.7)
ADAPTERS_SPARED = (0.3, 0.65)
"""The part of a campaign in which they are not killed, so that a leak has time to show."""


class Round(NamedTuple):
    """A storm of faults that overlap, and a calm in which the plant must heal."""

    faults: list[Fault]
    seconds: float
    """The least that the two last together."""


def rounds(seed: int, setup: Setup, count: int) -> list[Round]:
    chance = random.Random(seed)
    return [
        Round(storm(chance, setup, _kinds(chance, (n + 0.5) / count)), 60) for n in range(count)
    ]


def _kinds(chance: random.Random, progress: float) -> list[str]:
    spared = []
    if CORE_SPARED[0] <= progress < CORE_SPARED[1]:
        spared += ENDS_THE_CORE
    if ADAPTERS_SPARED[0] <= progress < ADAPTERS_SPARED[1]:
        spared += "killed adapter", "frozen adapter"
    names = []
    for name, kind in KINDS.items():
        count = int(kind.in_a_storm + chance.random())
        names += ["unplugged port" if name in spared else name] * count
    return names


def storm(
    chance: random.Random, setup: Setup, names: list[str], storm_s: float = 42
) -> list[Fault]:
    """One fault for each name, unless the plant has no target for it."""
    faults = []
    for name in names:
        seconds = min(chance.uniform(*KINDS[name].seconds), storm_s / 3)
        at = chance.uniform(0, storm_s - seconds)
        if possible := targets(name, setup):
            faults.append(Fault(name, chance.choice(possible), at, seconds, chance.getrandbits(32)))
    return sorted(faults, key=lambda fault: fault.at)
