"""`python -m deploy.monitoring`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from deploy.monitoring.files import files
from deploy.monitoring.options import Options

SHIPPED = Path(__file__).parents[2] / "helm" / "monitoring"


def _name(text: str) -> str:
    if not re.fullmatch(r"[\w./:-]+", text, re.ASCII):
        raise typer.BadParameter("expected letters, digits and any of _ . / : -")
    return text


def _address(text: str) -> str:
    if not re.fullmatch(r"[^\s#{}]+", text):
        raise typer.BadParameter("expected an address without spaces, braces or #")
    return text


def main(
    directory: Annotated[
        Path, typer.Argument(help="By default helm/monitoring.", show_default=False)
    ] = SHIPPED,
    job: Annotated[
        str, typer.Option(callback=_name, help="The job that scrapes the bridges.")
    ] = Options.job,
    runbook: Annotated[
        str, typer.Option(callback=_address, help="The address of your copy of docs/alerting.md.")
    ] = Options.runbook,
    datasource: Annotated[
        str, typer.Option(callback=_name, help="The uid of Grafana's Prometheus data source.")
    ] = Options.datasource,
    window_scale: Annotated[
        float, typer.Option(min=0.01, max=100, help="A factor on how far back the rules look.")
    ] = Options.window_scale,
    for_scale: Annotated[
        float, typer.Option(min=0, max=100, help="A factor on how long a rule waits to fire.")
    ] = Options.for_scale,
) -> None:
    """Write the Prometheus rules, the Grafana rules and the dashboard."""
    options = Options(
        job=job,
        runbook=runbook,
        datasource=datasource,
        window_scale=window_scale,
        for_scale=for_scale,
    )
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for name, text in files(options).items():
            (directory / name).write_text(text, "utf-8")
            typer.echo(directory / name)
    except OSError as error:
        raise SystemExit(f"cannot write {error.filename}: {error.strerror}") from None


if __name__ == "__main__":
    typer.run(main)
