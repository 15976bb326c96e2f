"""`fieldbridge check`."""

from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.maps.map_diff import changes, load_old
from bridge.cli.maps.site_diff import default_unit_changes, total_changes
from bridge.cli.options import Site
from bridge.cli.scada.notes import timeout_notes
from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError
from bridge.config.register_map import rows


def command(
    site: Site,
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="OLD",
            help="An older site file, or its map as JSON: also list what has moved since.",
        ),
    ] = None,
) -> None:
    """Validate a site file. Prints every mistake as file:line: message, and exits with 1 if any."""
    try:
        plan = load_site(site)
        old = load_old(against) if against else None
    except SiteError as error:
        # Scripts read one finding from each line of the output, so the details go to stderr.
        for finding in error.findings:
            typer.echo(finding.headline)
            if finding.detail:
                typer.echo(finding.detail, err=True)
        raise typer.Exit(1) from None
    for warning in plan.warnings:
        typer.echo(str(warning))
    devices = [device for bus in plan.buses for device in bus.devices]
    counts = (
        _count(len(plan.buses), "bus", "buses"),
        _count(len(devices), "device", "devices"),
        _count(sum(len(device.points) for device in devices), "point", "points"),
    )
    typer.echo(f"{site} is valid: {', '.join(counts)}")
    for note in timeout_notes(plan):
        typer.echo(note, err=True)
    if old is not None:
        old_site, old_rows = old
        breaks, additions = changes(old_rows, list(rows(plan)))
        breaks += default_unit_changes(old_site, old_rows, plan)
        breaks += total_changes(old_site, old_rows, plan)
        for line in (*breaks, *additions):
            typer.echo(line)
        typer.echo(
            f"against {against}: {_count(len(breaks), 'change', 'changes')} that a consumer would "
            f"notice, {_count(len(additions), 'addition', 'additions')}"
        )


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"
