"""`fieldbridge map`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bridge.cli import map_formats
from bridge.cli.options import Site
from bridge.config.load import load_site
from bridge.config.register_map import rows
from bridge.model import UserError


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    XLSX = "xlsx"
    JSON = "json"


_WRITERS = {
    Format.TABLE: map_formats.as_table,
    Format.CSV: map_formats.as_csv,
    Format.XLSX: map_formats.as_xlsx,
    Format.JSON: map_formats.as_json,
}


def command(
    site: Site,
    form: Annotated[
        Format | None,
        typer.Option("--format", help="By default a table, or what the output's name ends in."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A file to write, in place of stdout.")
    ] = None,
) -> None:
    """Print the Modbus register map and the MQTT topics."""
    suffix = output.suffix.lower()[1:] if output else ""
    form = form or (Format(suffix) if suffix in _WRITERS else Format.TABLE)
    if form is Format.XLSX and output is None and sys.stdout.isatty():
        raise UserError("a workbook is no text: give --output FILE.xlsx")
    data = _WRITERS[form](list(rows(load_site(site))))
    if output is None:
        typer.echo(data, nl=False)
        return
    try:
        output.write_bytes(data)
    except OSError as error:
        raise UserError(f"cannot write {output}: {error.strerror}") from error
