"""`fieldbridge read`."""

from typing import Annotated

import msgspec
import typer

from bridge.cli.console import Exit, quantity, seconds, tame, typed
from bridge.cli.options import Site
from bridge.cli.site_client import Reply, on_point
from bridge.config.load import load_site
from bridge.model import UserError


def command(
    site: Site,
    point: Annotated[
        str,
        typer.Argument(metavar="POINT", help="BUS/DEVICE/POINT or BUS/DEVICE, or a unique end."),
    ],
    wait: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="For a first reading. By default, its stale_after."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Print a point's value and quality, whether or not the bridge is running.

    Given a device, it prints all of its points. Exits with 3 if no value is usable.
    """
    patience = seconds("--wait", wait)
    replies: list[Reply] = []
    on_point(load_site(site), "read", typed(point), replies.append, wait=patience)
    if not replies:
        raise UserError("it was stopped before there was a reading")
    for reply in replies:
        typer.echo(msgspec.json.encode(reply) if as_json else tame(_in_words(reply)))
    if all(reply["value"] is None for reply in replies):
        raise typer.Exit(Exit.NO_RESULT)


def _in_words(reply: Reply) -> str:
    point, quality = reply["point"], reply["quality"]
    if reply["value"] is None:
        return f"{point} has no value ({quality}: {reply['reason']})"
    when = f"commanded {reply['time']}" if quality == "assumed" else f"{reply['age']:.1f} s old"
    value = quantity(reply["value"], reply["unit"])
    if reply.get("state"):
        value += f": {reply['state']}"
    return f"{point} = {value} ({quality}, {when})"
