"""`fieldbridge map`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.maps import formats
from bridge.cli.options import Site
from bridge.cli.saving import writing
from bridge.cli.scada import fuxa, home_assistant, ignition, kepware, node_red, telegraf
from bridge.cli.scada.handover import choose_host, hand_over
from bridge.cli.scada.notes import map_notes
from bridge.config.load import load_site
from bridge.config.plan import Plan
from bridge.config.register_map import rows
from bridge.model import UserError
from bridge.outputs.modbus.settings import ModbusSettings


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    XLSX = "xlsx"
    JSON = "json"


class Product(StrEnum):
    HOME_ASSISTANT = "home-assistant"
    IGNITION = "ignition"
    KEPWARE = "kepware"
    FUXA = "fuxa"
    TELEGRAF = "telegraf"
    NODE_RED = "node-red"


_WRITERS = {
    Format.TABLE: formats.as_table,
    Format.CSV: formats.as_csv,
    Format.XLSX: formats.as_xlsx,
    Format.JSON: formats.as_json,
}
_EXPORTERS = {
    Product.HOME_ASSISTANT: home_assistant.export,
    Product.IGNITION: ignition.export,
    Product.KEPWARE: kepware.export,
    Product.FUXA: fuxa.export,
    Product.TELEGRAF: telegraf.export,
    Product.NODE_RED: node_red.export,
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
    product: Annotated[
        Product | None, typer.Option("--for", help="Write this product's import file instead.")
    ] = None,
    host: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The name or address by which the SCADA reaches us."),
    ] = None,
) -> None:
    """Print the Modbus register map and the MQTT topics, or a SCADA's import file."""
    if product and form:
        raise UserError("give --for or --format, not both")
    plan = load_site(site)
    if product:
        _export(plan, product, host, output)
    else:
        _print_map(plan, form, host, output)


def _print_map(plan: Plan, form: Format | None, host: str | None, output: Path | None) -> None:
    suffix = output.suffix.lower()[1:] if output else ""
    form = form or (Format(suffix) if suffix in _WRITERS else Format.TABLE)
    if form is Format.XLSX and output is None and sys.stdout.isatty():
        raise UserError("a workbook is no text: give --output FILE.xlsx")
    modbus = plan.output(ModbusSettings)
    host = choose_host(modbus, host) if modbus else None
    points, notes = list(rows(plan, host)), map_notes(plan, host)
    if form is Format.TABLE and output is None:
        # A script that reads the table from a pipe gets its rows and nothing else.
        _save(formats.as_table(points, notes=[]), None)
        typer.echo("\n" + "\n".join(notes), err=True)
    else:
        _save(_WRITERS[form](points, notes), output)


def _export(plan: Plan, product: Product, host: str | None, output: Path | None) -> None:
    handover = hand_over(plan, host)
    export = _EXPORTERS[product](handover)
    if len(export.files) == 1:
        _save(next(iter(export.files.values())), output)
    elif output is None:
        raise UserError(
            f"{product} takes a file for each of the {len(export.files)} unit ids: give --output "
            "tags.csv, and each file gets that name with its unit"
        )
    else:
        for word, data in export.files.items():
            path = output.parent / f"{output.stem}-{word}{output.suffix}"
            _save(data, path)
            typer.echo(f"Wrote {path}", err=True)
    for number, step in enumerate(export.steps, 1):
        typer.echo(f"{number}. {step}", err=True)
    for warning in (*handover.warnings, *export.warnings):
        typer.echo(f"warning: {warning}", err=True)


def _save(data: bytes, output: Path | None) -> None:
    with writing(output) as file:
        file.write(data)
