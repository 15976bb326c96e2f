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
"""Over a shorter time, the chip's cycle would put more than 5% of jitter on a value."""
TIMING_ERROR = 0.08
"""The chip's cycle and the port's latency together may put this much error on a value."""
_ROUND_JITTER_S = 0.5
_WS_PER_KWH = 3.6e6
_TOTAL_INDEX = {name: index for index, name in enumerate(sources.TOTALS)}
_ACTIVE_TOTALS = [_TOTAL_INDEX[f"{group}.energy_import"] for group in sources.GROUPS]
_REACTIVE_TOTALS = [_TOTAL_INDEX[f"{group}.reactive_energy_import"] for group in sources.GROUPS]

Status = Literal["ok", "baseline", "uncertain_time", "gap", "jump", "test_pattern"]


class Step(NamedTuple):
    """What one sample adds to what is known of a station."""

    status: Status
    values: Values
    """The energy totals are left out, and so is whatever the step says nothing about."""
    gap: float = 0.0
    """The energy of this many seconds could not be counted."""
    counted: float = 0.0
    """The energy of this many seconds was added to the totals."""
    since: float | None = None
    """The well-timed interval that the sample ends began at this time."""


class _Sum(NamedTuple):
    """Several steps, added up."""

    seconds: float = 0.0
    moves: tuple[int, ...] = (0,) * 9
    """The counters are in the order of `registers.moves`."""
    wraps: int = 0
    """The voltage counters may have wrapped in this many of the steps."""

    def plus(self, seconds: float, moves: Sequence[int], wraps: int) -> "_Sum":
        return _Sum(self.seconds + seconds, tuple(map(add, self.moves, moves)), self.wraps + wraps)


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
        """The totals are in the order of `sources.TOTALS`, and only ever grow."""
        rated = station.rated_voltage * station.max_current
        self._ws_per_count = rated / ACTIVE_RATE
        self._vars_per_count = rated / REACTIVE_RATE
        self._volt_seconds_per_count = station.rated_voltage / VOLTAGE_RATE
        self._latency = latency
        self._limit = registers.energy_limit(station.max_load)
        self._restarts = RestartDetector(station.max_load)
        self._shortest_mean = max(SHORTEST_MEAN_S, (CYCLE_S + latency) / TIMING_ERROR)
        self._span = max(average_over - _ROUND_JITTER_S, self._shortest_mean)
        self._last: tuple[Sample, list[int]] | None = None
        self._timed_at: float | None = None
        self._since_timed = _Sum()
        self._window: deque[_Sum] = deque()
        """For each recent sample, this has the sum of all well-timed intervals up to it."""

    def take(self, sample: Sample) -> Step:
        counters = registers.unpack(sample.payload)
        values: Values = dict(zip(sources.RAW, counters, strict=True))
        if registers.is_test_pattern(sample.payload):
            self._last = None
            return Step("test_pattern", values | dict.fromkeys(sources.RATES))
        last = self._last
        self._last = (sample, counters)
        if last is None:
            self._begin(sample)
            return Step("baseline", values)
        before, old = last
        elapsed = max(sample.latest - before.latest, 0.0)
        shortest = sample.earliest - before.latest - self._latency
        longest = sample.latest - before.earliest + self._latency
        if longest > self._limit:
            return self._begin_again("gap", sample, values, elapsed)
        moves = registers.moves(old, counters)
        verdict = self._restarts.judge(counters, moves, shortest, longest)
        if verdict is Verdict.JUMP:
            return self._begin_again("jump", sample, values, elapsed)
        self._restarts.learn(moves, elapsed)
        self._add_energy(moves)
        if verdict is Verdict.DOUBTFUL:
            self._timed_at = None
        wraps = 1 if longest > registers.VOLTAGE_LIMIT_S else 0
        self._since_timed = self._since_timed.plus(0.0, moves, wraps)
        since = self._timed_at
        if not self._extend_window(sample):
            return Step("uncertain_time", values, counted=elapsed)
        return Step("ok", values | self._means(), counted=elapsed, since=since)

    def _begin_again(self, status: Status, sample: Sample, values: Values, elapsed: float) -> Step:
        self._begin(sample)
        return Step(status, values | dict.fromkeys(sources.RATES), max(elapsed, CYCLE_S))

    def _begin(self, sample: Sample) -> None:
        self._timed_at = sample.time
        self._since_timed = _Sum()
        self._window = deque([_Sum()])

    def _add_energy(self, moves: list[int]) -> None:
        self._book(_ACTIVE_TOTALS, moves[:3], self._ws_per_count / _WS_PER_KWH)
        self._book(_REACTIVE_TOTALS, moves[3:6], self._vars_per_count / _WS_PER_KWH)

    def _book(self, imports: list[int], phases: list[int], per_count: float) -> None:
        """Add the moves of three phases, and their balance. Each export follows its import."""
        for index, move in zip(imports, [*phases, sum(phases)], strict=True):
            if move >= 0:
                self.totals[index] += move * per_count
            else:
                self.totals[index + 1] -= move * per_count

    def _extend_window(self, sample: Sample) -> bool:
        """Add the interval that this sample ends to the means, if its length is known."""
        if sample.time is None:
            return False
        began = self._timed_at
        interval = self._since_timed
        self._timed_at = sample.time
        self._since_timed = _Sum()
        if began is None or not sample.interval_known:
            return False
        window = self._window
        window.append(window[-1].plus(sample.time - began, interval.moves, interval.wraps))
        while window[-1].seconds - window[1].seconds >= self._span:
            window.popleft()
        return True

    def _means(self) -> Values:
        old, new = self._window[0], self._window[-1]
        seconds = new.seconds - old.seconds
        if seconds < self._shortest_mean:
            return {}
        rates = [(now - was) / seconds for now, was in zip(new.moves, old.moves, strict=True)]
        active, reactive, voltage = rates[:3], rates[3:6], rates[6:]
        found: list[float | None] = [None] * 3
        if new.wraps == old.wraps:
            found = [rate * self._volt_seconds_per_count for rate in voltage]
        for group in zip([*active, sum(active)], [*reactive, sum(reactive)], strict=True):
            found += self._powers(*group)
        return dict(zip(sources.RATES, found, strict=True))

    def _powers(self, active_rate: float, reactive_rate: float) -> list[float | None]:
        """Return the active power, the reactive power and the power factor."""
        watts = active_rate * self._ws_per_count
        vars_ = reactive_rate * self._vars_per_count
        apparent = math.hypot(watts, vars_)
        return [watts, vars_, abs(watts) / apparent if apparent else None]
