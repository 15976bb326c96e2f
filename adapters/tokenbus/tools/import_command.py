"""`import`: its options, its CSV, and what it tells the user."""

import csv
import math
import sys
from collections import Counter
from pathlib import Path

import msgspec

from adapters.tokenbus.settings import StationSettings, TokenBus
from adapters.tokenbus.tools import importer
from adapters.tokenbus.tools.console import say
from bridge.model import Duration, UserError

_LINES_NAMED = 10


def run(
    file: Path,
    output: Path | None,
    given: dict[str, float],
    every: str | None,
    bus: TokenBus | None,
) -> None:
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
    data = importer.read(file)
    average_over = bus.settings.average_over if bus else 0.0
    rows = list(importer.rows(data, stated, average_over, ratings))
    table = [importer.HEADINGS, *rows]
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
    statuses = Counter(row[importer.HEADINGS.index("status")] for row in rows)
    say(f"{len(rows)} rows: " + ", ".join(f"{n} {status}" for status, n in statuses.items()))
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
    if not stated and statuses.keys() & {"ok", "uncertain_time"}:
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
