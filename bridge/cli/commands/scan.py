"""`fieldbridge scan`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from bridge.cli.console import Exit, remark, typed
from bridge.cli.saving import save
from bridge.cli.scan_config import ScanSite, given_keys
from bridge.cli.serial_ports import stable_name
from bridge.config import registry
from bridge.model import Survey, UserError
from bridge.model.loop import run_precise


def command(
    protocol: Annotated[str, typer.Argument(metavar="PROTOCOL", help="As in a site file.")],
    port: Annotated[
        str,
        typer.Argument(
            metavar="PORT",
            help="A device path, socket://..., rfc2217://... or mqtt://...",
        ),
    ],
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of the bus, such as baud=9600, or one for every device. Repeat it.",
        ),
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A YAML file of such keys.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Send without listening for another master first.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Save the site file, if the scan succeeds."
        ),
    ] = None,
) -> None:
    """Find the devices on a port, with reads only, and print a site file for them.

    It listens first, and if it hears another master it sends nothing and exits with 1.
    Exits with 3 if it finds no device, after saying what it saw instead.
    """
    adapter = registry.adapter_for(protocol)
    if output and not output.parent.is_dir():
        raise UserError(f"cannot write {output}: there is no such folder")
    keys = given_keys(settings, map(typed, assignments or ()))
    site = ScanSite(protocol, adapter, stable_name(typed(port)), keys)
    speed = "" if adapter.through_broker else f" at {site.settings.baud} baud"
    remark(f"Scanning {site.settings.port} for {protocol}{speed}.")
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Scanning", total=1.0)

        async def scan() -> Survey:
            if not force:
                bar.update(task, description="Listening for another master")
                await adapter.listen_first(site.settings)
                bar.update(task, description="Scanning")
            return await adapter.scan(site.settings, lambda done: bar.update(task, completed=done))

        survey = run_precise(scan)
    count = len(survey.devices)
    found = f"{count} device{'s' * (count > 1)}: {', '.join(survey.devices)}"
    for line in (f"Found {found if count else 'no device'}.", *survey.remarks):
        remark(line)
    if not count:
        raise typer.Exit(Exit.NO_RESULT)
    text, passes = site.write(survey)
    save(output, text)
    for line in dict.fromkeys(site.remarks):
        remark(line)
    if not passes:
        raise typer.Exit(1)
