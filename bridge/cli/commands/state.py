"""`fieldbridge state`."""

import getpass
import math
import os
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from bridge.cli.console import Exit, quantity, remark, tame, typed
from bridge.cli.options import Site
from bridge.cli.site_client import Reply, on_state
from bridge.config.load import load_site
from bridge.core.storage.backup import read_backup, write_backup
from bridge.core.storage.rows import Rows
from bridge.model import UserError

command = typer.Typer(
    no_args_is_help=True,
    help="Show, back up, restore and mend the stored state, whether or not the bridge is running.",
)

Simulate = Annotated[bool, typer.Option("--simulate", help="Use the state of `run --simulate`.")]

_WAYS_ON = """
To go on, do one of these:
  fieldbridge state accept {site}                go on from the values above
  fieldbridge state set {site} POINT VALUE       go on from a value that you know
  fieldbridge state restore {site} BACKUP        take what a backup has
  fieldbridge state rename {site} OLD NEW        if a device or a bus has a new name"""


@command.command()
def show(
    site: Site,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    simulate: Simulate = False,
) -> None:
    """List the totals and what else is stored. Exits with 3 if something needs your attention."""
    state = _ask(site, simulate, "show")
    undecided = state["loss"] or any(total["held"] for total in state["totals"])
    if as_json:
        typer.echo(msgspec.json.encode(state))
    else:
        _say(f"State file: {state['file']}")
        _say(
            f"Undelivered events: {state['events']:,}. Last commands: {state['commands']:,}. "
            f"Adapters' notes: {state['notes']:,}."
        )
        if state["fault"]:
            _say(f"It cannot be written: {state['fault']}.")
        if state["loss"]:
            _say(f"A loss was found at {state['loss']['time']}: {state['loss']['reason']}.")
        _list(state["totals"])
        for name, value in state["unused_totals"].items():
            _say(f"{name} is not in the site any more; it stood at {value or 0:g}")
        if undecided:
            typer.echo(_WAYS_ON.format(site=site))
    if undecided or state["fault"]:
        raise typer.Exit(Exit.NO_RESULT)


@command.command()
def backup(
    site: Site,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, or an older backup.")],
    simulate: Simulate = False,
) -> None:
    """Write a consistent copy of the state to one file."""
    replies = on_state(load_site(site), simulate, "state_backup")
    if not replies or "complete" not in replies.pop():
        raise UserError("the bridge stopped before it had sent everything: no backup was made")
    rows = Rows({tuple(reply["key"]): tuple(reply["row"]) for reply in replies})
    write_backup(file, rows)
    _say(f"The state is saved in {file}. Undelivered events: {len(rows.table('outbox')):,}.")


@command.command()
def restore(
    site: Site,
    file: Annotated[
        Path, typer.Argument(metavar="BACKUP", help="A backup, or a copy of a state directory.")
    ],
    simulate: Simulate = False,
) -> None:
    """Take totals, notes and undelivered events from a backup. No total is lowered."""
    done = _ask(site, simulate, "restore", rows=list(read_backup(file)), user=_user())
    _say(f"Restored from {file}. Events that will be delivered again: {done['events']:,}.")
    _list(done["totals"])


@command.command()
def accept(
    site: Site,
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Only this bus, device or point.")
    ] = None,
    simulate: Simulate = False,
) -> None:
    """Accept a loss: invalid totals go on from the values that `show` lists."""
    done = _ask(site, simulate, "accept", name=name and typed(name), user=_user())
    _say("Accepted." if done["totals"] or done["had_loss"] else "There is nothing to accept.")
    _list(done["totals"])


@command.command("set")
def set_total(
    site: Site,
    point: Annotated[
        str, typer.Argument(metavar="POINT", help="BUS/DEVICE/POINT, or its end if that is unique.")
    ],
    value: Annotated[float, typer.Argument(metavar="VALUE", help="In the point's unit.")],
    simulate: Simulate = False,
) -> None:
    """Give a total a value, from which it counts on."""
    if not math.isfinite(value):
        raise UserError("expected a finite number")
    done = _ask(site, simulate, "set", name=typed(point), value=value, user=_user())
    _list(done["totals"])
    if done["before"] is not None and value < done["before"]:
        remark(f"It was {done['before']}. Consumers may take the fall for a reset of the meter.")


@command.command()
def rename(
    site: Site,
    old: Annotated[str, typer.Argument(metavar="OLD", help="BUS or BUS/DEVICE, as it was.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Its name in the site file now.")],
    simulate: Simulate = False,
) -> None:
    """Give the totals, notes and events of a device or a bus to its new name."""
    done = _ask(site, simulate, "rename", old=typed(old), new=typed(new), user=_user())
    _say(f"The state of {old} now belongs to {new}. Undelivered events: {done['events']:,}.")
    _list(done["totals"])
    if done["remark"]:
        remark(done["remark"])


def _ask(site: Path, simulate: bool, action: str, **arguments: Any) -> Reply:
    replies = on_state(load_site(site), simulate, f"state_{action}", **arguments)
    if not replies:
        raise UserError("the bridge stopped before it answered: look at `fieldbridge state show`")
    return replies[0]


def _list(totals: list[Reply]) -> None:
    for total in totals:
        value = "not known" if total["value"] is None else quantity(total["value"], total["unit"])
        held = f" (invalid: {total['held']})" if total["held"] else ""
        _say(f"{total['point']} = {value}{held}")


def _say(text: str) -> None:
    typer.echo(tame(text))


def _user() -> str:
    try:
        return typed(getpass.getuser())
    except (KeyError, OSError):  # A container's user may have no name.
        return f"uid {os.getuid()}"
