"""`report`: its options, its table, and what it tells the user."""

import math
from datetime import datetime
from pathlib import Path

from adapters.tokenbus.settings import TokenBus
from adapters.tokenbus.tools import report
from adapters.tokenbus.tools.console import print_table, say
from adapters.tokenbus.tools.report import Calendar, Request, StationReport, Summary
from bridge.model import BusHistory, Duration, UserError, parse_time

HEADINGS = (
    "station",
    "from",
    "energy kWh",
    "peak demand kW",
    "peak from",
    "load factor",
    "lowest V",
    "highest V",
    "coverage",
)
NOTE = (
    "Energy is import less export, in the covered time only: nothing is estimated. "
    "Demand is the mean power over {minutes:g} minutes. Times are local."
)


def parse(
    start: str | None, end: str | None, by: Calendar, demand: str, output: Path | None
) -> Request:
    first, last = _moment("--from", start), _moment("--to", end)
    if first is not None and last is not None and first >= last:
        raise UserError("--from must be earlier than --to")
    try:
        seconds: float = Duration.parse(demand)
    except ValueError:
        seconds = math.nan
    if not seconds >= 60 or 3600 % seconds:
        raise UserError(f"--demand: expected 1m to 1h that divides an hour; not {demand!r}")
    if output and output.suffix.lower() != ".xlsx":
        raise UserError("--output is for a workbook, whose name ends in .xlsx")
    return Request(first, last, by, seconds)


def _moment(option: str, text: str | None) -> float | None:
    try:
        return parse_time(text) if text else None
    except ValueError as error:
        raise UserError(f"{option}: {error}; not {text!r}") from None


def run(history: BusHistory, bus: TokenBus, request: Request, output: Path | None) -> None:
    stations = []
    for device in bus.devices:
        if report.recorded_point(history, device.key, report.POWER) is None:
            say(f"{device.key} has no recorded point with the source {report.POWER}")
        station = report.of_station(history, device.key, request)
        if station.summaries:
            stations.append(station)
        else:
            say(f"nothing has been recorded of {device.key} in this time")
    if not stations:
        raise UserError("there is nothing to report")
    note = NOTE.format(minutes=request.demand_s / 60)
    if output:
        # openpyxl is slow to load.
        from adapters.tokenbus.tools.report_workbook import write_workbook

        write_workbook(output, HEADINGS, stations, note)
    else:
        rows = [_row(station, each) for station in stations for each in station.summaries]
        print_table([HEADINGS, *rows])
        say(note)


def _row(station: StationReport, summary: Summary) -> list[str]:
    peak = summary.peak
    return [
        station.device,
        _local(summary.time),
        _figure(summary.kilowatt_hours, ".3f"),
        _figure(peak.kilowatts if peak else None, ".3f"),
        _local(peak.time) if peak else "-",
        _figure(summary.load_factor, ".2f"),
        _figure(summary.lowest_volts, ".1f"),
        _figure(summary.highest_volts, ".1f"),
        # It is rounded down, so that only a whole period shows as 100%.
        _figure(math.floor(round(summary.coverage * 1000, 3)) / 1000, ".1%"),
    ]


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _local(utc: float) -> str:
    return f"{datetime.fromtimestamp(utc).astimezone():%Y-%m-%d %H:%M}"
