"""A station's load, period by period, worked out from its history."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from enum import StrEnum
from typing import NamedTuple

from adapters.tokenbus import sources
from bridge.model import BusHistory, Period, RecordedPoint

POWER = "total.active_power"
LEAST_PEAK_COVERAGE = 0.5
"""An interval with less data cannot be the peak, since a short burst would pass for a demand."""


class Calendar(StrEnum):
    """The periods of a report. They follow local time, and a week begins on Monday."""

    HOUR = "hour"
    DAY = "day"
    WEEK = "week"
    MONTH = "month"

    def period_of(self, utc: float) -> tuple[float, float]:
        """Return the beginning and the end of the period in which a time lies."""
        local = datetime.fromtimestamp(utc).astimezone()
        if self is Calendar.HOUR:
            start = local.replace(minute=0, second=0, microsecond=0).timestamp()
            return start, start + 3600
        first, days = local.date(), 1
        if self is Calendar.WEEK:
            first, days = first - timedelta(first.weekday()), 7
        if self is Calendar.MONTH:
            first = first.replace(day=1)
            days = ((first + timedelta(31)).replace(day=1) - first).days
        return _midnight(first), _midnight(first + timedelta(days))


def _midnight(day: date) -> float:
    return datetime.combine(day, time()).timestamp()


class Request(NamedTuple):
    """What a report is to cover. The times are seconds since 1970."""

    start: float | None
    end: float | None
    by: Calendar
    demand_s: float


class Interval(NamedTuple):
    """One demand interval of a station. A figure is None if nothing was measured."""

    time: float
    kilowatts: float | None
    coverage: float
    lowest_volts: float | None
    highest_volts: float | None


class Summary(NamedTuple):
    """One row of the report."""

    time: float
    kilowatt_hours: float | None
    """This is import less export, over the covered time only."""
    peak: Interval | None
    load_factor: float | None
    lowest_volts: float | None
    highest_volts: float | None
    coverage: float


class StationReport(NamedTuple):
    """All that the report says of one station."""

    device: str
    intervals: list[Interval]
    summaries: list[Summary]


def recorded_point(history: BusHistory, device: str, source: str) -> RecordedPoint | None:
    return next((each for each in history.points(device) if each.source == source), None)


def of_station(history: BusHistory, device: str, request: Request) -> StationReport:
    intervals = _intervals(history, device, request)
    by_period: defaultdict[tuple[float, float], list[Interval]] = defaultdict(list)
    for interval in intervals:
        by_period[request.by.period_of(interval.time)].append(interval)
    summaries = [_summary(*period, some, request.demand_s) for period, some in by_period.items()]
    return StationReport(device, intervals, summaries)


def _intervals(history: BusHistory, device: str, request: Request) -> list[Interval]:
    volts: defaultdict[float, list[float]] = defaultdict(list)
    for source in sources.VOLTAGES:
        for period in _periods(history, device, source, request):
            volts[period.time] += [each for each in (period.min, period.max) if each is not None]
    powers = {period.time: period for period in _periods(history, device, POWER, request)}
    intervals = []
    for start in sorted(powers.keys() | volts.keys()):
        power = powers.get(start, Period(start, None, None, None, 0.0))
        kilowatts = None if power.mean is None else power.mean / 1000
        lowest, highest = min(volts[start], default=None), max(volts[start], default=None)
        intervals.append(Interval(start, kilowatts, power.coverage, lowest, highest))
    return intervals


def _periods(history: BusHistory, device: str, source: str, request: Request) -> Iterator[Period]:
    """Yield the periods of a source in its own unit, whatever scale the site gives its point."""
    point = recorded_point(history, device, source)
    if point is None:
        return
    origin = Calendar.DAY.period_of(request.start or datetime.now(UTC).timestamp())[0]
    for period in history.periods(
        device, point.key, request.demand_s, request.start, request.end, origin
    ):
        if period.mean is None or period.min is None or period.max is None:
            yield period
            continue
        figures = period.mean, period.min, period.max
        mean, *extremes = ((each - point.offset) / point.scale for each in figures)
        yield period._replace(mean=mean, min=min(extremes), max=max(extremes))


def _summary(start: float, end: float, intervals: list[Interval], demand_s: float) -> Summary:
    measured = [(each.kilowatts, each) for each in intervals if each.kilowatts is not None]
    hours = sum(each.coverage for _, each in measured) * demand_s / 3600
    energy = sum(kilowatts * each.coverage for kilowatts, each in measured) * demand_s / 3600
    candidates = [pair for pair in measured if pair[1].coverage >= LEAST_PEAK_COVERAGE]
    peak_kilowatts, peak = max(candidates, key=lambda pair: pair[0], default=(0.0, None))
    has_load = peak_kilowatts > 0 and energy >= 0
    lows = [each.lowest_volts for each in intervals if each.lowest_volts is not None]
    highs = [each.highest_volts for each in intervals if each.highest_volts is not None]
    return Summary(
        time=start,
        kilowatt_hours=energy if measured else None,
        peak=peak,
        load_factor=energy / hours / peak_kilowatts if has_load else None,
        lowest_volts=min(lows, default=None),
        highest_volts=max(highs, default=None),
        coverage=hours * 3600 / (end - start),
    )
