"""`fieldbridge check`."""

import typer

from bridge.cli.options import Site
from bridge.config.load import load_site
from bridge.config.report import SiteError


def command(site: Site) -> None:
    """Validate a site file. Prints every mistake as file:line: message, and exits with 1 if any."""
    try:
        plan = load_site(site)
    except SiteError as error:
        typer.echo(str(error))
        raise typer.Exit(1) from None
    for warning in plan.warnings:
        typer.echo(str(warning))
    devices = [device for bus in plan.buses for device in bus.devices]
    points = [point for device in devices for point in device.points]
    counts = (
        _count(len(plan.buses), "bus", "buses"),
        _count(len(devices), "device", "devices"),
        _count(len(points), "point", "points"),
    )
    typer.echo(f"{site} is valid: {', '.join(counts)}")


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"
