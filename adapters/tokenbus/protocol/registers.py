"""The 36 bytes of a message: the twelve 24-bit registers of a SAMES SA9604A."""

import math
from collections.abc import Sequence

MODULUS = 1 << 24
HALF = MODULUS // 2

# The registers count this much in a second at the rated voltage and the maximum current.
ACTIVE_RATE = 640_000.0
REACTIVE_RATE = ACTIVE_RATE * 2 / math.pi
VOLTAGE_RATE = 940_000.0

CYCLE_S = 0.16
"""The registers can be read once in eight mains periods, so they may be this old at 50 Hz."""
HIGHEST_VOLTAGE = 1.2
"""A mean voltage above this share of the rated one is taken for a restart."""

# The order is active, reactive, voltage and frequency, each for phases A, B and C.
_OFFSETS = (15, 9, 3, 12, 6, 0, 33, 27, 21, 30, 24, 18)
_FILLERS = frozenset(bytes((byte,)) * 18 for byte in (0x44, 0x45, 0xAA, 0xBB, 0xCC))


def unpack(payload: bytes) -> list[int]:
    """Return the twelve registers in the order of `sources.RAW`."""
    return [payload[n] << 16 | payload[n + 1] << 8 | payload[n + 2] for n in _OFFSETS]


def moves(old: Sequence[int], new: Sequence[int]) -> list[int]:
    """Return how far the six energy and three voltage counters moved. Energy can run backward."""
    energies = [(new[n] - old[n] + HALF) % MODULUS - HALF for n in range(6)]
    return energies + [(new[n] - old[n]) % MODULUS for n in (6, 7, 8)]


def is_filler(payload: bytes) -> bool:
    """Recognise what a station holds after a reset, or the base for a station that failed."""
    return payload[:18] in _FILLERS or payload[18:] in _FILLERS


def is_test_pattern(payload: bytes) -> bool:
    """Recognise the prototype's cosine and sine, in the top byte of every register."""
    return (
        payload[1] == payload[2] == 0
        and payload == bytes((payload[0], 0, 0)) * 6 + bytes((payload[18], 0, 0)) * 6
        and any(payload)
    )


def energy_limit(max_load: float) -> float:
    """Return the longest time in which no energy register can move half way round."""
    return HALF / (ACTIVE_RATE * max_load) - CYCLE_S


VOLTAGE_LIMIT_S = MODULUS / (VOLTAGE_RATE * HIGHEST_VOLTAGE) - CYCLE_S
