"""`fieldbridge tokenbus ...`: import an old upload, and reset or recheck the stations."""

import csv
import math
import sys
import time
from collections import Counter
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Annotated, Any, Literal

import anyio
import msgspec
import typer

from adapters.kit import Line, OtherMaster, open_line, run_precise
from adapters.tokenbus import metrics
from adapters.tokenbus.driver import run_note
from adapters.tokenbus.driver.base_station import BaseStation
from adapters.tokenbus.driver.metering.bus_meters import BusMeters
from adapters.tokenbus.driver.metering.energy_store import EnergyStore
from adapters.tokenbus.protocol import codec, upload_run
from adapters.tokenbus.protocol.upload_run import UploadRun
from adapters.tokenbus.settings import StationSettings, TokenBus
from adapters.tokenbus.tools import importer, scan
from adapters.tokenbus.tools.scan import LinkReport
from bridge.model import Duration, UserError, Workbench

_SAVE_TIMEOUT_S = 5.0
_RECHECK_TRIES = 3
_LINES_NAMED = 10

Site = Annotated[Path, typer.Argument(help="The site file. Its bridge must be stopped.")]
BusKey = Annotated[str | None, typer.Option("--bus", help="If the site has several token buses.")]
Restarted = Annotated[
    bool,
    typer.Option("--base-restarted", help="The base was switched off since its last run began."),
]
Force = Annotated[bool, typer.Option("--force", help="Send even if another base is on the air.")]


def build(workbench: Workbench) -> typer.Typer:
    app = typer.Typer(help="Work with the wireless token bus.", no_args_is_help=True)

    @app.command("import")
    def import_(
        file: Annotated[Path, typer.Argument(help="A data.txt of the original base.")],
        output: Annotated[
            Path | None, typer.Option("--output", "-o", help="By default, standard output.")
        ] = None,
        rated_voltage: Annotated[float | None, typer.Option(help="In V.")] = None,
        max_current: Annotated[float | None, typer.Option(help="In A.")] = None,
        max_load: Annotated[
            float | None, typer.Option(help="The highest share of rated load; by default 1.")
        ] = None,
        sample_interval: Annotated[
            str | None, typer.Option(help="Between samples without retries, such as 4s or 5m.")
        ] = None,
        site: Annotated[
            Path | None, typer.Option(help="Take what is not given from this site file.")
        ] = None,
        bus: BusKey = None,
    ) -> None:
        """Turn an old upload into a CSV in engineering units."""
        given = {"rated_voltage": rated_voltage, "max_current": max_current, "max_load": max_load}
        ratings = {key: value for key, value in given.items() if value is not None}
        _import(file, output, ratings, sample_interval, workbench.bus(site, bus) if site else None)

    def check(
        site: Path, key: str | None, command: Literal["A", "B"], restarted: bool, force: bool
    ) -> None:
        bus: TokenBus = workbench.bus(site, key)
        if bus.settings.mode == "listen":
            raise UserError(f"bus {bus.key} has mode: listen, which never transmits")
        if bus.settings.read_only:
            raise UserError(f"bus {bus.key} is read_only, and this command resets its stations")
        with workbench.notes(site, bus.key) as notes:
            if restarted:
                notes.pop(run_note.KEY, None)

            async def main() -> LinkReport:
                async with open_line(bus.settings.line()) as line:
                    return await check_links(bus, line, notes, command, force)

            report = run_precise(main)
        if not _show(bus, report):
            raise typer.Exit(1)

    @app.command()
    def reset(
        site: Site, bus: BusKey = None, base_restarted: Restarted = False, force: Force = False
    ) -> None:
        """Reset the stations in 3 rounds and report on each link. Exits with 1 on any miss."""
        check(site, bus, "A", base_restarted, force)

    @app.command()
    def recheck(site: Site, bus: BusKey = None, force: Force = False) -> None:
        """Try the stations in 10 rounds and report on each link. Exits with 1 on any miss."""
        check(site, bus, "B", restarted=False, force=force)

    return app


def _say(text: str) -> None:
    typer.echo(text, err=True)


async def check_links(
    bus: TokenBus,
    line: Line,
    notes: MutableMapping[str, Any],
    command: Literal["A", "B"],
    force: bool = False,
) -> LinkReport:
    if bus.settings.mode == "master":
        if not force and await scan.hears_base(line):
            raise OtherMaster(bus.settings.port)
        addresses = [device.settings.address for device in bus.devices]
        order = codec.RESET if command == "A" else codec.RECHECK
        return await scan.run_rounds(
            bus.settings, line, addresses, order, upload_run.SAMPLES[command]
        )

    async def save(changes: Mapping[str, Any]) -> bool:
        # These are written one by one. With the run's note first, no line can be counted twice.
        for key in sorted(changes, key=lambda key: key != run_note.KEY):
            if changes[key] is None:
                notes.pop(key, None)
            else:
                notes[key] = changes[key]
        return True

    store = EnergyStore(notes, save, lambda reading: None, _SAVE_TIMEOUT_S)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(store.run)
        run = await _run_base(bus, line, store, command)
        tasks.cancel_scope.cancel()
    if not run.lines:
        raise UserError("the base sent no upload: check its cable, and cycle its power")
    if run.command != command:
        raise UserError(
            "the base's resets did not end in good order, so a recheck could hang it: check its "
            "cable, or use `reset`"
        )
    report = LinkReport()
    report.add(run)
    return report


async def _run_base(
    bus: TokenBus, line: Line, store: EnergyStore, command: Literal["A", "B"]
) -> UploadRun:
    base = BaseStation(bus, store, time.time, lambda: _say("skipped a damaged line"))
    meters = BusMeters(bus, store.on_disk, lambda when: time.time() - (line.now() - when))

    async def finish() -> UploadRun:
        run = await base.finish(line)
        meters.take_batch(run)
        await store.store(meters.settle()[1] | base.notes())
        return run

    if base.under_way:
        _say(
            "The base is in a run, and must be left alone: waiting up to "
            f"{base.timeout / 60:.0f} min. If it has been switched off since, use "
            "`reset --base-restarted`."
        )
    while base.under_way:
        await finish()
    _say(
        f"The base takes {upload_run.SAMPLES[command]} samples, and says nothing until it has them."
    )
    for _ in range(_RECHECK_TRIES):
        await base.reset(line, then="B" if command == "B" else "")
        while base.under_way:
            run = await finish()
        if run.command == command or not run.lines:
            break
    return run


def _show(bus: TokenBus, report: LinkReport) -> bool:
    """True if every configured station answered in every round."""
    keys = {device.settings.address: device.key for device in bus.devices}
    rounds = report.of(metrics.ROUNDS)
    columns = {"after a repeat": metrics.COMMAND_RESENDS}
    if bus.settings.mode == "master":
        columns = {"command repeats": metrics.COMMAND_RESENDS, "NACKs": metrics.NACKS}
    table = [["station", "device", "answered", *columns]]
    for address in codec.STATIONS:
        answered = report.of(metrics.MESSAGES, address)
        if answered or address in keys:
            counts = [str(report.of(metric, address)) for metric in columns.values()]
            table.append([str(address), keys.get(address, "-"), f"{answered} of {rounds}", *counts])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    return all(report.of(metrics.MESSAGES, address) == rounds for address in keys)


def _import(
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
    _say(f"{len(rows)} rows: " + ", ".join(f"{n} {status}" for status, n in statuses.items()))
    if data.damaged:
        named = ", ".join(map(str, data.damaged[:_LINES_NAMED]))
        more = ", ..." if len(data.damaged) > _LINES_NAMED else ""
        _say(f"damaged lines skipped: {len(data.damaged)} (line {named}{more})")
    if statuses["test_pattern"]:
        _say("test_pattern is the prototype firmware's cosine and sine, and no measurement")
    if statuses["gap"]:
        _say("a gap is too long for the counters at full load; --max-load states a lower one")
    if statuses["uncertain_time"]:
        _say(
            "uncertain_time has energy only: retries stretched the round, or the time between "
            "samples does not fit the rated voltage"
        )
    if not stated and statuses.keys() & {"ok", "uncertain_time"}:
        _say(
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
