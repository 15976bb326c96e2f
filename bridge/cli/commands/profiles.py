"""`fieldbridge profiles`."""

import itertools
import textwrap
from typing import Annotated

import typer

from bridge.config.planning.profiles import SHIPPED, shipped_profiles
from bridge.model import UserError


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Print this one, to copy and edit.")
    ] = None,
) -> None:
    """List the shipped profiles, which are ready-made points for a kind of device."""
    names = shipped_profiles()
    if name is None:
        for each in names:
            typer.echo(f"{each}\n{textwrap.indent(_description(each), '    ')}")
    elif name in names:
        typer.echo(_text(name).encode(), nl=False)
    else:
        raise UserError(f"there is no profile {name!r}; there are {', '.join(names)}")


def _text(name: str) -> str:
    return (SHIPPED / f"{name}.yaml").read_text("utf-8")


def _description(name: str) -> str:
    """A profile begins with a comment that says what is known and what is guessed."""
    comment = itertools.takewhile(lambda line: line.startswith("#"), _text(name).splitlines())
    return textwrap.fill(" ".join(line.lstrip("# ") for line in comment), 76)
