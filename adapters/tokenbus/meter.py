"""From one station's free-running counters to volts, watts, vars and energy."""

import math
from collections import deque
from collections.abc import Sequence
from operator import add
from typing import Literal, NamedTuple

from adapters.tokenbus import registers, sources
from adapters.tokenbus.observer import Sample
from adapters.tokenbus.registers import (
    ACTIVE_RATE,
    CYCLE_S,
    HALF,
    MODULUS,
    REACTIVE_RATE,
    VOLTAGE_RATE,
)
from adapters.tokenbus.settings import StationSettings
from adapters.tokenbus.sources import Values

SHORTEST_MEAN_S = 3.0
"""Over less, the chip's cycle would put more than 5% of jitter on a value."""
_ROUND_JITTER_S = 0.5
_LOAD_TOLERANCE = 1.05
_STEADY = 0.1
"""A mean voltage within this share of the last one has not changed suspiciously."""
_WS_PER_KWH = 3.6e6

Status = Literal["ok", "baseline", "uncertain_time", "gap", "jump", "test_pattern"]


class Step(NamedTuple):
    status: Status
    values: Values
    """Without the energy totals. What the step says nothing about is left out."""
    gap: float = 0.0
    """Seconds whose energy could not be counted."""


class Meter:
    def __init__(
        self, station: StationSettings, average_over: float, totals: Sequence[float] | None = None
    ) -> None:
        self.totals = list(totals or [0.0] * len(sources.TOTALS))
        """In the order of `sources.TOTALS`. They only ever grow."""
        rated = station.rated_voltage * station.max_current
        self._ws, self._vars = rated / ACTIVE_RATE, rated / REACTIVE_RATE
        self._volts = station.rated_voltage / VOLTAGE_RATE
        self._load = station.max_load * _LOAD_TOLERANCE
        self._limit = registers.energy_limit(station.max_load)
        self.span = max(average_over - _ROUND_JITTER_S, SHORTEST_MEAN_S)
        self._last: tuple[Sample, list[int]] | None = None
        # The nine counters without their wraps, and the number of steps with an ambiguous voltage.
        self._sums = [0] * 10
        self._timed: deque[tuple[float, list[int]]] = deque()
        self._pace: Sequence[float] = ()

    def take(self, sample: Sample) -> Step:
        counters = registers.unpack(sample.payload)
        values: Values = dict(zip(sources.RAW, counters, strict=True))
        if registers.is_test_pattern(sample.payload):
            self._last = None
            return Step("test_pattern", values | dict.fromkeys(sources.RATES))
        last, self._last = self._last, (sample, counters)
        if last is None:
            self._begin(sample)
            return Step("baseline", values)
        before, old = last
        longest = sample.latest - before.earliest
        moves = [(counters[n] - old[n] + HALF) % MODULUS - HALF for n in range(6)]
        moves += [(counters[n] - old[n]) % MODULUS for n in (6, 7, 8)]
        too_long = longest > self._limit
        if too_long or self._jumped(counters, moves, sample.earliest - before.latest, longest):
            self._begin(sample)
            gap = max(sample.latest - before.latest, CYCLE_S)
            return Step("gap" if too_long else "jump", values | dict.fromkeys(sources.RATES), gap)
        self._add_energy(moves)
        moves.append(longest > registers.VOLTAGE_LIMIT_S)
        self._sums = list(map(add, self._sums, moves))
        if sample.time is None:
            return Step("uncertain_time", values)
        self._add_rates(sample.time, values)
        return Step("ok", values)

    def _begin(self, sample: Sample) -> None:
        self._timed.clear()
        self._pace = ()
        if sample.time is not None:
            self._timed.append((sample.time, self._sums))

    def _possible(self, counts: Sequence[int], seconds: float) -> bool:
        load = self._load * seconds
        return (
            max(map(abs, counts[:3])) <= ACTIVE_RATE * load
            and max(map(abs, counts[3:6])) <= REACTIVE_RATE * load
            and max(counts[6:9]) <= VOLTAGE_RATE * registers.HIGHEST_VOLTAGE * seconds
        )

    def _jumped(
        self, counters: list[int], moves: list[int], shortest: float, longest: float
    ) -> bool:
        shortest, longest = shortest - CYCLE_S, longest + CYCLE_S
        if not self._possible(moves, longest):
            return True
        # A restart can land within the possible by chance. It then shows as a leap of every
        # voltage, with counters that could all have begun at zero since the last reading.
        if not self._pace or longest > registers.VOLTAGE_LIMIT_S:
            return False
        for pace, move in zip(self._pace, moves[6:], strict=True):
            if pace and (1 - _STEADY) * shortest <= move / pace <= (1 + _STEADY) * longest:
                return False
        from_zero = [(count + HALF) % MODULUS - HALF for count in counters[:6]] + counters[6:9]
        return any(self._pace) and any(moves[6:]) and self._possible(from_zero, longest)

    def _add_energy(self, moves: list[int]) -> None:
        totals = self.totals
        for first, (a, b, c), unit in ((0, moves[:3], self._ws), (2, moves[3:6], self._vars)):
            kilo = unit / _WS_PER_KWH
            for index, move in (
                (first, a),
                (first + 4, b),
                (first + 8, c),
                (first + 12, a + b + c),
            ):
                totals[index + (move < 0)] += abs(move) * kilo

    def _add_rates(self, time: float, values: Values) -> None:
        timed = self._timed
        timed.append((time, self._sums))
        while len(timed) > 1 and time - timed[1][0] >= self.span:
            timed.popleft()
        since, old = timed[0]
        seconds = time - since
        if seconds < SHORTEST_MEAN_S:
            return
        rates = [(new - was) / seconds for new, was in zip(self._sums, old, strict=True)]
        self._pace = () if rates[9] else rates[6:9]
        found: list[float | None] = [pace * self._volts for pace in self._pace] or [None] * 3
        for active, reactive in (rates[0:6:3], rates[1:6:3], rates[2:6:3], _summed(rates)):
            watts, vars_ = active * self._ws, reactive * self._vars
            apparent = math.hypot(watts, vars_)
            found += watts, vars_, abs(watts) / apparent if apparent else None
        values.update(zip(sources.RATES, found, strict=True))


def _summed(rates: list[float]) -> list[float]:
    return [rates[0] + rates[1] + rates[2], rates[3] + rates[4] + rates[5]]
