"""`fieldbridge schema`."""

import json

import typer

from bridge.config.schema import site_schema


def command() -> None:
    """Print the JSON Schema of site files, for editors."""
    typer.echo(json.dumps(site_schema(), indent=2))
