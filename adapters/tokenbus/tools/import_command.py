"""`import`: its options, its CSV, its way into the history, and what it tells the user."""

import csv
import math
import sys
import time
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import msgspec

from adapters.tokenbus.driver.metering import load_profile
from adapters.tokenbus.driver.metering.load_profile import ProfileStep
from adapters.tokenbus.settings import StationSettings, TokenBus
from adapters.tokenbus.tools import importer
from adapters.tokenbus.tools.console import say
from adapters.tokenbus.tools.importer import Converted, DataFile
from bridge.model import BusHistory, Duration, UserError, parse_time

_LINES_NAMED = 10


def convert(
    file: Path, data: DataFile, given: dict[str, float], every: str | None, bus: TokenBus | None
) -> list[Converted]:
    """Convert the file's records, and tell the user what became of them."""
    known = (
        {d.settings.address: msgspec.to_builtins(d.settings) for d in bus.devices} if bus else {}
    )

    def ratings(address: int) -> StationSettings:
        settings = {**known.get(address, {}), **given, "address": address}
        if not {"rated_voltage", "max_current"} <= settings.keys():
            raise UserError(
                f"{file} does not say how the meter of station {address} is scaled: give "
                "--rated-voltage and --max-current, or a --site that has the station"
            )
        try:
            return msgspec.convert(settings, StationSettings)
        except msgspec.ValidationError as error:
            problem, _, key = str(error).partition(" - at `$.")
            raise UserError(f"--{key.rstrip('`').replace('_', '-')}: {problem}") from error

    stated: float | None = bus.settings.sample_interval if bus else None
    if every:
        stated = _interval(every)
    average_over = bus.settings.average_over if bus else 0.0
    records = list(importer.convert(data, stated, average_over, ratings))
    _summarise(data, records, is_interval_stated=bool(stated))
    return records


def write_csv(file: Path, records: list[Converted], output: Path | None) -> None:
    table = [importer.HEADINGS, *(record.row() for record in records)]
    if output is None:
        csv.writer(sys.stdout, lineterminator="\n").writerows(table)
    elif output.exists() and output.samefile(file):
        raise UserError(f"{output} is the file to import, so it will not be overwritten")
    else:
        try:
            with output.open("w", newline="", encoding="utf-8") as target:
                csv.writer(target).writerows(table)
        except OSError as error:
            raise UserError(f"cannot write {output}: {error.strerror}") from error


def start_times(file: Path, data: DataFile, texts: list[str]) -> list[float]:
    """Read `--started`, which gives the time of each run's first sample."""
    if len(texts) != len(data.runs):
        raise UserError(
            f"{file} holds {len(data.runs)} run(s), and no times: give --started once for each "
            "run, with the time of its first sample"
        )
    try:
        return [parse_time(text) for text in texts]
    except ValueError as error:
        raise UserError(f"--started: {error}") from error


def add_to_history(
    history: BusHistory, bus: TokenBus, records: list[Converted], started: list[float]
) -> None:
    """Store power and voltage. The totals are left out, since each run counts its own from 0."""
    profiles: defaultdict[tuple[int, int], list[ProfileStep]] = defaultdict(list)
    for each in records:
        start = started[each.run - 1]
        since = None if each.since is None else start + each.since
        step = ProfileStep(start + each.seconds, since, each.values)
        if step.time > time.time():
            raise UserError(f"--started: run {each.run} would end in the future")
        profiles[each.run, each.record.address].append(step)
    spans = sorted((started[run - 1], steps[-1].time, run) for (run, _), steps in profiles.items())
    for (_, end, run), (start, _, following) in pairwise(spans):
        if following != run and start < end:
            raise UserError(f"--started: run {following} would begin before run {run} has ended")
    keys = {device.settings.address: device.key for device in bus.devices}
    stored = 0
    for (_, address), steps in profiles.items():
        if address in keys:
            stored += history.add(keys[address], load_profile.means(steps))
    say(f"{stored} values are in the history of bus {bus.key}")
    for address in sorted({address for _, address in profiles} - keys.keys()):
        say(f"station {address} is not in the site file, so its samples are not in the history")


def _summarise(data: DataFile, records: list[Converted], is_interval_stated: bool) -> None:
    statuses = Counter(record.status for record in records)
    say(f"{len(records)} rows: " + ", ".join(f"{n} {status}" for status, n in statuses.items()))
    if data.damaged:
        named = ", ".join(map(str, data.damaged[:_LINES_NAMED]))
        more = ", ..." if len(data.damaged) > _LINES_NAMED else ""
        say(f"damaged lines skipped: {len(data.damaged)} (line {named}{more})")
    if statuses["test_pattern"]:
        say("test_pattern is the prototype firmware's cosine and sine, and no measurement")
    if statuses["gap"]:
        say("a gap is too long for the counters at full load; --max-load states a lower one")
    if statuses["uncertain_time"]:
        say(
            "uncertain_time has energy only: retries stretched the round, or the time between "
            "samples does not fit the rated voltage"
        )
    if not is_interval_stated and statuses.keys() & {"ok", "uncertain_time"}:
        say(
            "the time between samples is guessed from the listed firmware, which takes 3.85s for "
            "three stations: --sample-interval states another"
        )


def _interval(text: str) -> float:
    try:
        seconds = Duration.parse(text)
    except ValueError as error:
        raise UserError(f"--sample-interval: {error}") from error
    if not 0 < seconds < math.inf:
        raise UserError("--sample-interval must be longer than 0s, and cannot be never")
    return seconds
