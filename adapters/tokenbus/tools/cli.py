"""`fieldbridge tokenbus ...`: import an old upload, report on loads, and check the links."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from adapters.kit import open_line, run_precise
from adapters.tokenbus.driver import run_note
from adapters.tokenbus.settings import TokenBus
from adapters.tokenbus.tools import import_command, importer, link_check, report, report_command
from adapters.tokenbus.tools.scan import LinkReport
from bridge.model import UserError, Workbench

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
        history: Annotated[
            bool, typer.Option("--history", help="Store the samples in the history of --site.")
        ] = False,
        started: Annotated[
            list[str] | None,
            typer.Option(metavar="TIME", help="For --history: when a run began. One for each run."),
        ] = None,
    ) -> None:
        """Turn an old upload into a CSV in engineering units, or load it into the history."""
        if history and site is None:
            raise UserError("--history needs --site")
        if started and not history:
            raise UserError("--started is for --history")
        given = {"rated_voltage": rated_voltage, "max_current": max_current, "max_load": max_load}
        ratings = {key: value for key, value in given.items() if value is not None}
        found = workbench.bus(site, bus) if site else None
        data = importer.read(file)
        times = import_command.start_times(file, data, started or []) if history else []
        records = import_command.convert(file, data, ratings, sample_interval, found)
        if output or not history:
            import_command.write_csv(file, records, output)
        if history and site and found:
            with workbench.history(site, found.key, simulated=False) as stored:
                import_command.add_to_history(stored, found, records, times)

    @app.command("report")
    def report_(
        site: Annotated[Path, typer.Argument(help="The site file. Its bridge may be running.")],
        bus: BusKey = None,
        start: Annotated[
            str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-01-31, or 7d.")
        ] = None,
        end: Annotated[
            str | None, typer.Option("--to", metavar="TIME", help="Up to this time, without it.")
        ] = None,
        by: Annotated[
            report.Calendar, typer.Option(help="The period of a row, in local time.")
        ] = report.Calendar.DAY,
        demand: Annotated[
            str, typer.Option(metavar="PERIOD", help="Demand is the mean power over this time.")
        ] = "15m",
        output: Annotated[
            Path | None,
            typer.Option("--output", "-o", metavar="FILE.xlsx", help="A workbook with charts."),
        ] = None,
    ) -> None:
        """Report each station's energy, peak demand, load factor and voltage from the history."""
        request = report_command.parse(start, end, by, demand, output)
        found: TokenBus = workbench.bus(site, bus)
        with workbench.history(site, found.key) as history:
            report_command.run(history, found, request, output)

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
                    return await link_check.check_links(bus, line, notes, command, force)

            links = run_precise(main)
        if not link_check.show(bus, links):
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
