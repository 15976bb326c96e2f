"""`fieldbridge run`."""

from typing import Annotated

import typer

from bridge.cli.options import Site
from bridge.cli.running import Level, Options, run
from bridge.service.logs import LogFormat


def command(
    site: Site,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Let simulated devices stand in for every port.")
    ] = False,
    log_format: Annotated[LogFormat, typer.Option(help="Of stderr.")] = LogFormat.TEXT,
    log_level: Annotated[Level, typer.Option(help="Writes are always logged.")] = Level.INFO,
) -> None:
    """Run the bridge until SIGTERM or Ctrl-C. SIGHUP reloads the site file."""
    run(Options(site, simulate, log_format, log_level))
