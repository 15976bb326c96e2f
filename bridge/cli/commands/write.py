"""`fieldbridge write`."""

import os
import pwd
from typing import Annotated

import msgspec
import typer

from bridge.cli.console import Exit, quantity, remark, tame, typed
from bridge.cli.options import Site
from bridge.cli.site_client import Reply, on_point
from bridge.config.load import load_site
from bridge.model import Outcome, clock
from bridge.service.control import NoAnswer

CONTEXT = {"ignore_unknown_options": True}  # so that -5 is a value
_EXITS = {
    Outcome.CONFIRMED: 0,
    Outcome.SENT: 0,
    Outcome.UNCHANGED: 0,
    Outcome.REJECTED: Exit.NO_RESULT,
    Outcome.REFUSED: Exit.NO_RESULT,
    Outcome.FAILED: Exit.UNCERTAIN,
}


def command(
    site: Site,
    point: Annotated[
        str, typer.Argument(metavar="POINT", help="BUS/DEVICE/POINT, or its end if that is unique.")
    ],
    value: Annotated[
        str, typer.Argument(metavar="VALUE", help="A number, on, off, a state's name or text.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Write to a point and print the outcome, whether or not the bridge is running.

    Exits with 3 if it was rejected or refused, and with 4 if it may or may not have taken effect.
    """
    if value.startswith("--"):
        raise typer.BadParameter(f"no such option: {value}")
    outcomes = []

    def show(reply: Reply) -> None:
        typer.echo(msgspec.json.encode(reply) if as_json else tame(_in_words(reply, typed(value))))
        if reply["final"]:
            outcomes.append(Outcome(reply["outcome"]))

    try:
        plan = load_site(site)
        on_point(
            plan, "write", typed(point), show, text=typed(value), user=_user(), asked=clock.now()
        )
    except NoAnswer as error:
        remark(str(error))
    if not outcomes:
        remark("No final outcome has come: the write may or may not have taken effect.")
    raise typer.Exit(_EXITS[outcomes[0] if outcomes else Outcome.FAILED])


def _in_words(reply: Reply, text: str) -> str:
    value = repr(text) if reply["value"] is None else quantity(reply["value"], reply["unit"])
    reason = f": {reply['reason']}" if reply["reason"] else ""
    return f"{reply['point']} = {value}: {reply['outcome']}{reason}"


def _user() -> str:
    try:
        return typed(pwd.getpwuid(os.getuid()).pw_name)
    except KeyError:  # as in a container
        return f"uid {os.getuid()}"
