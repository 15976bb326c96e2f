"""What the commands print."""

from collections.abc import Sequence

import typer


def say(text: str) -> None:
    """Print a remark on standard error, where it stays out of a table that is piped on."""
    typer.echo(text, err=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
