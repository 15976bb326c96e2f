"""`fieldbridge run`."""

import logging
import signal
from enum import StrEnum
from typing import Annotated

import typer

from bridge.cli.options import Site
from bridge.config.load import load_site
from bridge.service.logs import LogFormat, logging_to
from bridge.service.service import run_fast, serve


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def command(
    site: Site,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Let simulated devices stand in for every port.")
    ] = False,
    log_format: Annotated[LogFormat, typer.Option(help="Of stderr.")] = LogFormat.TEXT,
    log_level: Annotated[Level, typer.Option(help="Writes are always logged.")] = Level.INFO,
) -> None:
    """Run the bridge until SIGTERM or Ctrl-C. SIGHUP reloads the site file."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    plan = load_site(site)
    with logging_to(form=log_format, level=logging.getLevelNamesMapping()[log_level.upper()]):
        run_fast(lambda: serve(plan, simulate))
