"""The commands under `fieldbridge pqm`, which commission a meter while the bridge is stopped.

This package imports typer, so the adapter imports it only when a command is run.
"""

import typer

from adapters.pqm.tools.cli import diagnostics, firmware, parameters, queues
from bridge.model import Workbench


def build(workbench: Workbench) -> typer.Typer:
    app = typer.Typer(
        help="Talk to a power quality meter.",
        no_args_is_help=True,
        pretty_exceptions_show_locals=False,  # one of them may be the password
    )
    for module in (diagnostics, queues, parameters, firmware):
        module.add_commands(app, workbench)
    return app
