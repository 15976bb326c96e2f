"""`fieldbridge serialpower ids`: the `ids` block of a site file, from the nodes' BASIC source."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from adapters.serialpower.settings import Ids
from adapters.serialpower.tools.basic_symbols import Definition, Program, SymbolError, read_program

app = typer.Typer(help="Commission a PICAXE SerialPower network.", no_args_is_help=True)

# The document's names. It has no fixed one for the plug and play roam.
_SYMBOLS = {
    "available_time_slot": ("IDavailableTimeSlot",),
    "roam_sending_process": ("IDroamSendingProcess",),
    "register_sending_process": ("IDregisterSendingProcess",),
    "unregister_sending_process": ("IDunRegisterSendingProcess",),
    "roam_plug_and_play": ("IDroamPlugNplayNode", "IDroamForPlugNplayNode", "IDroamPlugAndPlay"),
    "flash_led": ("IDflashLEDmasterNode",),
}
_REQUIRED = [field.name for field in msgspec.structs.fields(Ids) if field.required]


@app.callback()
def _group() -> None:
    """Keeps `ids` a subcommand."""


@app.command()
def ids(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE.bas", help="The source of one node or more.")
    ],
) -> None:
    """Print the ids block of a site file, from the SYMBOL lines of PICAXE BASIC programs."""
    programs = [read_program(path) for path in files]
    found = {key: hit for key in _SYMBOLS if (hit := _find(programs, _SYMBOLS[key]))}
    if missing := [_SYMBOLS[key][0] for key in _REQUIRED if key not in found]:
        raise SymbolError(
            f"no SYMBOL line for {', '.join(missing)} in {', '.join(map(str, files))}. "
            "A node may define only what it uses: name the master's source too"
        )
    owners: dict[int, Definition] = {}
    for number, definition in found.values():
        if (owner := owners.setdefault(number, definition)) is not definition:
            raise definition.error(f"is {number}, and so is {owner.name} at {owner.place}")
    typer.echo("ids:")
    for key, names in _SYMBOLS.items():
        typer.echo(f"  {key}: {found[key][0]}" if key in found else f"  # {key}: no {names[0]}")
    if others := sorted({other for other in _other_ids(programs) if other[0] not in owners}):
        typer.echo("# Other ID symbols, for from.<id> and to.<id> sources:")
        for number, name in others:
            typer.echo(f"#   {number} {name}")


def _find(programs: list[Program], spellings: tuple[str, ...]) -> tuple[int, Definition] | None:
    """By the first spelling that any program has. Underscores and the leading ID are optional."""
    plain = [name.lower() for name in spellings]
    for wanted in (*plain, *(name.removeprefix("id") for name in plain)):
        hits = [
            (program.value(name), definitions[0])
            for program in programs
            for name, definitions in program.definitions.items()
            if name.replace("_", "") == wanted
        ]
        for number, definition in hits:
            if number > 255:
                raise definition.error(f"is {number}, and an ID is one byte")
            if number != hits[0][0]:
                raise definition.error(f"is {number} here, but {hits[0][0]} at {hits[0][1].place}")
        if hits:
            return hits[0]
    return None


def _other_ids(programs: list[Program]) -> Iterator[tuple[int, str]]:
    for program in programs:
        for name, definitions in program.definitions.items():
            with suppress(SymbolError):  # a variable, such as IDcallerInfo
                if name.startswith("id") and program.value(name) <= 255:
                    yield program.value(name), definitions[0].name
