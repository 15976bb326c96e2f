"""Tells a station's restart, which zeroes its counters, from a change of its load.

The counters wrap, so the leap to zero can look like any move. The rules are:

1. A move that no load and no voltage could make is a jump.
2. If the counters cannot all have begun at zero since the last reading, the station kept running.
3. Nor did it restart if the voltages have kept their pace and name no common moment of restart.
4. Otherwise it is taken to have restarted, unless every counter has kept its recent pace. A change
   of load at such a moment is lost as a gap, which is better than invented energy.
5. Where readings are always too far apart to follow the voltage, nearly any counters can have
   begun at zero. They then count as restarted only if they look like the recent load since zero.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto

from adapters.tokenbus.protocol import registers
from adapters.tokenbus.protocol.registers import ACTIVE_RATE, CYCLE_S, REACTIVE_RATE, VOLTAGE_RATE

_LOAD_TOLERANCE = 1.05
_STEADY = 0.1
"""A counter within this share of its recent pace has kept it."""
_IDLE = 0.01
"""A counter has also kept its pace if it differs by less than this share of its highest."""
_MEMORY = 0.3
"""The earlier intervals keep this weight in the recent pace."""
_LOOSE_TIMING_S = 3.0
_SAME_LOAD = 0.3
"""Counters may lie this share of their size from what the recent load gives since zero."""
_ZEROS = (0,) * 9
_ENERGIES = range(6)
_VOLTAGES = range(6, 9)


class Verdict(Enum):
    """What became of the counters between two readings."""

    CONTINUED = auto()
    DOUBTFUL = auto()
    """They moved as usual, but the time is so loose that a restart may have cut the move short."""
    JUMP = auto()


class RestartDetector:
    """Follows the pace of one station's nine counters, in the order of `registers.moves`."""

    def __init__(self, max_load: float) -> None:
        load = max_load * _LOAD_TOLERANCE
        voltage = VOLTAGE_RATE * registers.HIGHEST_VOLTAGE
        self._highest = [ACTIVE_RATE * load] * 3 + [REACTIVE_RATE * load] * 3 + [voltage] * 3
        self._counts = [0.0] * 9
        self._seconds = 0.0
        self._last_interval = math.inf

    def learn(self, moves: Sequence[int], seconds: float) -> None:
        """Take an interval that was counted into the recent pace."""
        if seconds > registers.VOLTAGE_LIMIT_S and self._seconds:
            # The voltage counters may have wrapped, so they keep the pace that they had.
            moves = [*moves[:6], *(round(n * seconds / self._seconds) for n in self._counts[6:])]
        self._counts = [_MEMORY * old + new for old, new in zip(self._counts, moves, strict=True)]
        self._seconds = _MEMORY * self._seconds + seconds
        self._last_interval = seconds

    def judge(
        self, counters: Sequence[int], moves: Sequence[int], shortest: float, longest: float
    ) -> Verdict:
        """Judge a move that took between `shortest` and `longest` seconds."""
        shortest = max(0.0, shortest - CYCLE_S)
        longest += CYCLE_S
        if not self._possible(moves, longest):
            return Verdict.JUMP
        from_zero = registers.moves(_ZEROS, counters)
        without_mains = not any(moves[6:])
        if without_mains or not self._possible(from_zero, longest):
            return Verdict.CONTINUED
        voltages_kept = self._kept_pace(_VOLTAGES, moves, shortest, longest)
        if voltages_kept and not self._began_together(from_zero, longest):
            return Verdict.CONTINUED
        if voltages_kept and self._kept_pace(_ENERGIES, moves, shortest, longest):
            return Verdict.DOUBTFUL if longest - shortest > _LOOSE_TIMING_S else Verdict.CONTINUED
        always_far_apart = min(longest, self._last_interval) > registers.VOLTAGE_LIMIT_S
        if always_far_apart and not self._is_recent_load(from_zero[:6], longest):
            return Verdict.CONTINUED
        return Verdict.JUMP

    def _possible(self, counts: Sequence[int], seconds: float) -> bool:
        return all(
            abs(count) <= pace * seconds for count, pace in zip(counts, self._highest, strict=True)
        )

    def _began_together(self, counters: Sequence[int], longest: float) -> bool:
        """Tell whether the voltage counters may all have run from zero for the same time."""
        if longest > registers.VOLTAGE_LIMIT_S:
            return True
        live = [n for n in _VOLTAGES if self._counts[n] > _IDLE * VOLTAGE_RATE * self._seconds]
        times = [counters[n] * self._seconds / self._counts[n] for n in live]
        return not times or max(times) - min(times) <= _STEADY * max(times) + CYCLE_S

    def _kept_pace(
        self, which: range, moves: Sequence[int], shortest: float, longest: float
    ) -> bool:
        if not self._seconds:
            return False
        if which is _VOLTAGES and longest > registers.VOLTAGE_LIMIT_S:
            return True  # They may have wrapped, so they say nothing.
        for n in which:
            pace = self._counts[n] / self._seconds
            low, high = sorted((pace * shortest * (1 - _STEADY), pace * longest * (1 + _STEADY)))
            margin = _IDLE * self._highest[n] * longest
            if not low - margin <= moves[n] <= high + margin:
                return False
        return True

    def _is_recent_load(self, energies: Sequence[int], longest: float) -> bool:
        """Tell whether the recent load, for some time up to `longest`, would give these counts."""
        usual = self._counts[:6]
        if not any(usual) or not self._seconds:
            return False
        paces = [count / self._seconds for count in usual]
        overlap = sum(pace * count for pace, count in zip(paces, energies, strict=True))
        seconds = min(max(overlap / math.hypot(*paces) ** 2, 0.0), longest)
        distance = math.dist(energies, [pace * seconds for pace in paces])
        return distance <= _SAME_LOAD * math.hypot(*energies)
