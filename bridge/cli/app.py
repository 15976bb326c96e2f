"""The commands of `fieldbridge` and of the adapters, as one typer application."""

import importlib
import pkgutil
from typing import Annotated

import typer

from bridge import __version__
from bridge.cli import commands
from bridge.config import registry


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fieldbridge {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Legacy field buses behind Modbus, MQTT and Prometheus."""


def build(wanted: str | None) -> typer.Typer:
    """Loads only the command that is `wanted`, if there is one of that name."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [wanted] if wanted in names else names:
        module = importlib.import_module(f"{commands.__name__}.{name}")
        if isinstance(module.command, typer.Typer):
            app.add_typer(module.command, name=name)
        else:
            # Left to itself, the list of commands would cut each summary short.
            summary = module.command.__doc__.partition("\n")[0]
            context = getattr(module, "CONTEXT", None)
            app.command(name, short_help=summary, context_settings=context)(module.command)
    if wanted in names:
        return app
    from bridge.cli.adapter_context import SiteWorkbench

    known = wanted is not None and wanted in registry.protocols()
    adapters = {wanted: registry.adapter_for(wanted)} if wanted and known else registry.adapters()
    for protocol, adapter in adapters.items():
        if protocol not in names and (own := adapter.commands(SiteWorkbench(protocol))):
            app.add_typer(own, name=protocol)
    return app
