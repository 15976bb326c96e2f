"""From one station's free-running counters to volts, watts, vars and energy."""

import math
from collections import deque
from collections.abc import Sequence
from operator import add
from typing import Literal, NamedTuple

from adapters.tokenbus import sources
from adapters.tokenbus.driver.metering.restart_detection import RestartDetector, Verdict
from adapters.tokenbus.protocol import registers
from adapters.tokenbus.protocol.callbacks import Sample
from adapters.tokenbus.protocol.registers import ACTIVE_RATE, CYCLE_S, REACTIVE_RATE, VOLTAGE_RATE
from adapters.tokenbus.settings import StationSettings
from adapters.tokenbus.sources import Values

SHORTEST_MEAN_S = 3.0
"""Over less, the chip's cycle would put more than 5% of jitter on a value."""
TIMING_ERROR = 0.08
"""The most that the chip's cycle and the port's latency together may put on a value."""
_ROUND_JITTER_S = 0.5
_WS_PER_KWH = 3.6e6

Status = Literal["ok", "baseline", "uncertain_time", "gap", "jump", "test_pattern"]


class Step(NamedTuple):
    """What one sample adds to what is known of a station."""

    status: Status
    values: Values
    """Without the energy totals. What the step says nothing about is left out."""
    gap: float = 0.0
    """Seconds whose energy could not be counted."""
    counted: float = 0.0
    """Seconds whose energy was added to the totals."""


class StationMeter:
    """Counts energy over every unambiguous interval, and takes means over the well-timed ones.

    `latency` is how far the port may have moved a sample's time.
    """

    def __init__(
        self,
        station: StationSettings,
        average_over: float,
        totals: Sequence[float] | None = None,
        latency: float = 0.0,
    ) -> None:
        self.totals = list(totals or [0.0] * len(sources.TOTALS))
        """In the order of `sources.TOTALS`. They only ever grow."""
        rated = station.rated_voltage * station.max_current
        self._ws, self._vars = rated / ACTIVE_RATE, rated / REACTIVE_RATE
        self._volts = station.rated_voltage / VOLTAGE_RATE
        self._latency = latency
        self._limit = registers.energy_limit(station.max_load)
        self._jumps = RestartDetector(station.max_load)
        self._shortest_mean = max(SHORTEST_MEAN_S, (CYCLE_S + latency) / TIMING_ERROR)
        self._span = max(average_over - _ROUND_JITTER_S, self._shortest_mean)
        self._last: tuple[Sample, list[int]] | None = None
        # A sum holds the moves of the nine counters, and then the number of steps in which the
        # voltage counters may have wrapped.
        self._timed_at: float | None = None
        self._since_timed = [0] * 10
        self._window: deque[tuple[float, list[int]]] = deque()
        """The well-timed seconds so far, and the sum over them, at each recent sample."""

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
        elapsed = max(sample.latest - before.latest, 0.0)
        shortest = sample.earliest - before.latest - self._latency
        longest = sample.latest - before.earliest + self._latency
        if longest > self._limit:
            return self._break("gap", sample, values, elapsed)
        moves = registers.moves(old, counters)
        verdict = self._jumps.judge(counters, moves, shortest, longest)
        if verdict is Verdict.JUMP:
            return self._break("jump", sample, values, elapsed)
        self._jumps.learn(moves, elapsed)
        self._add_energy(moves)
        if verdict is Verdict.DOUBTFUL:
            self._timed_at = None
        may_have_wrapped = int(longest > registers.VOLTAGE_LIMIT_S)
        self._since_timed = list(map(add, self._since_timed, [*moves, may_have_wrapped]))
        if not self._extend_window(sample):
            return Step("uncertain_time", values, counted=elapsed)
        return Step("ok", values | self._means(), counted=elapsed)

    def _break(self, status: Status, sample: Sample, values: Values, elapsed: float) -> Step:
        self._begin(sample)
        return Step(status, values | dict.fromkeys(sources.RATES), max(elapsed, CYCLE_S))

    def _begin(self, sample: Sample) -> None:
        self._timed_at, self._since_timed = sample.time, [0] * 10
        self._window = deque([(0.0, [0] * 10)])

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

    def _extend_window(self, sample: Sample) -> bool:
        """Add the interval that this sample ends to the means, if its length is known."""
        if sample.time is None:
            return False
        began, moves = self._timed_at, self._since_timed
        self._timed_at, self._since_timed = sample.time, [0] * 10
        if began is None or not sample.interval_known:
            return False
        window = self._window
        seconds = window[-1][0] + sample.time - began
        window.append((seconds, list(map(add, window[-1][1], moves))))
        while seconds - window[1][0] >= self._span:
            window.popleft()
        return True

    def _means(self) -> Values:
        (since, old), (until, new) = self._window[0], self._window[-1]
        seconds = until - since
        if seconds < self._shortest_mean:
            return {}
        rates = [(now - was) / seconds for now, was in zip(new, old, strict=True)]
        found: list[float | None] = [rate * self._volts for rate in rates[6:9]]
        if rates[9]:
            found = [None] * 3
        total = [sum(rates[:3]), sum(rates[3:6])]
        for active, reactive in (rates[0:6:3], rates[1:6:3], rates[2:6:3], total):
            watts, vars_ = active * self._ws, reactive * self._vars
            apparent = math.hypot(watts, vars_)
            found += watts, vars_, abs(watts) / apparent if apparent else None
        return dict(zip(sources.RATES, found, strict=True))
