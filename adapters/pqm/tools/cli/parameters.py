"""parameters get and set. Their structures are unknown, so they are lists of words."""

import json
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import typer

from adapters.kit import read_file
from adapters.pqm.driver import atomic_files
from adapters.pqm.protocol import codec, timestamps
from adapters.pqm.protocol.codec import MeterCommand, Request
from adapters.pqm.settings import Pqm
from adapters.pqm.tools.cli import common
from adapters.pqm.tools.cli.common import BusKey, MeterSession, PasswordFile, RiskHang, Site, Yes
from adapters.pqm.tools.passwords import BLOCKED_ADVICE, PasswordRecord, PasswordSender
from bridge.model import UserError, Workbench

MAX_FILE_BYTES = 1 << 20
_CHANGES_SHOWN = 20


class ParameterKind(StrEnum):
    """The meter's three sets of parameters."""

    CALIBRATION = "calibration"
    MEASUREMENT = "measurement"
    EVENT = "event"


COMMANDS = {
    ParameterKind.CALIBRATION: (MeterCommand.GET_CALIBRATION, MeterCommand.SET_CALIBRATION),
    ParameterKind.MEASUREMENT: (
        MeterCommand.GET_MEASUREMENT_PARAMETERS,
        MeterCommand.SET_MEASUREMENT_PARAMETERS,
    ),
    ParameterKind.EVENT: (MeterCommand.GET_EVENT_PARAMETERS, MeterCommand.SET_EVENT_PARAMETERS),
}


class ParameterFile(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One set of parameters, as it is saved in a JSON file."""

    version: Literal[1]
    kind: ParameterKind
    meter: str = ""
    saved: str = ""
    words: Annotated[
        list[Annotated[int, msgspec.Meta(ge=0, le=0xFFFF)]],
        msgspec.Meta(min_length=1, max_length=codec.MAX_WORDS),
    ]

    def encode(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"


def add_commands(app: typer.Typer, workbench: Workbench) -> None:
    group = typer.Typer(help="Read or change the meter's parameters.", no_args_is_help=True)
    app.add_typer(group, name="parameters")

    @group.command()
    def get(
        site: Site,
        kind: ParameterKind,
        bus: BusKey = None,
        output: Annotated[
            Path | None, typer.Option("--output", "-o", help="Save them in this new file.")
        ] = None,
    ) -> None:
        """Print a set of parameters as JSON, in the form that `set` takes."""
        current = _fetch(workbench.bus(site, bus), kind)
        if output:
            _save(output, current)
            typer.echo(f"{len(current.words)} words saved in {output}")
        else:
            typer.echo(current.encode(), nl=False)

    @group.command("set")
    def set_command(
        site: Site,
        kind: ParameterKind,
        file: Annotated[Path, typer.Argument(help="As `get` writes it.")],
        bus: BusKey = None,
        backup: Annotated[
            Path | None, typer.Option(help="A new file for the present parameters.")
        ] = None,
        password_file: PasswordFile = None,
        risk_hang: RiskHang = False,
        yes: Yes = False,
    ) -> None:
        """Save a backup, write a set of parameters, and read it back."""
        found = workbench.bus(site, bus)
        common.check_writable(found)
        wanted = _load(file, kind)
        with workbench.notes(site, found.key) as notes:
            current = _fetch(found, kind)
            if not _show_changes(current, wanted, file):
                typer.echo("The meter already has these parameters. Nothing was sent.")
                return
            common.confirm(f"Write the {kind} parameters to the meter's flash memory?", yes)
            sender = PasswordSender(
                PasswordRecord(notes), common.read_password(password_file), risk_hang=risk_hang
            )
            path = backup or Path(f"{found.key}-{kind}-{timestamps.stamp(time.time())}.json")
            _save(path, current)
            typer.echo(f"The present parameters are saved in {path}")
            common.talk(found, lambda session: _write(session, sender, current, wanted))
        typer.echo("Written, and verified by reading back.")


def _fetch(bus: Pqm, kind: ParameterKind) -> ParameterFile:
    async def read(session: MeterSession) -> ParameterFile:
        words = await _read(session, kind)
        # There is no checksum, and this may become the only copy of a calibration.
        if words != await _read(session, kind):
            raise UserError("two readings of the parameters differ: check the line")
        meter, now = session.master.version, timestamps.iso(time.time())
        return ParameterFile(version=1, kind=kind, meter=meter, saved=now, words=words)

    return common.talk(bus, read)


async def _read(session: MeterSession, kind: ParameterKind) -> list[int]:
    return codec.words((await session.good_reply(Request(COMMANDS[kind][0]))).body)


def _load(path: Path, kind: ParameterKind) -> ParameterFile:
    try:
        # json, unlike msgspec, reads the byte-order marks and UTF-16 that Windows writes.
        loaded = msgspec.convert(json.loads(read_file(path, MAX_FILE_BYTES)), ParameterFile)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise UserError(f"{path} is no parameter file: {str(error).replace('`$.', '`')}") from None
    if loaded.kind is not kind:
        raise UserError(f"{path} holds {loaded.kind} parameters, not {kind} parameters")
    return loaded


def _save(path: Path, parameters: ParameterFile) -> None:
    try:
        if path.exists():
            raise UserError(f"{path} exists, and will not be replaced")
        atomic_files.write(path, [parameters.encode()])
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None


def _show_changes(current: ParameterFile, wanted: ParameterFile, file: Path) -> bool:
    if len(wanted.words) != len(current.words):
        raise UserError(
            f"{file} has {len(wanted.words)} words, but the meter has {len(current.words)}"
        )
    if wanted.meter not in ("", current.meter):
        typer.echo(f"Mind: {file} is from {wanted.meter!r}, and this meter is {current.meter!r}.")
    pairs = enumerate(zip(current.words, wanted.words, strict=True))
    changes = [f"word {index}: {old} -> {new}" for index, (old, new) in pairs if old != new]
    for line in changes[:_CHANGES_SHOWN]:
        typer.echo(line)
    if len(changes) > _CHANGES_SHOWN:
        typer.echo(f"and {len(changes) - _CHANGES_SHOWN} more")
    return bool(changes)


async def _write(
    session: MeterSession, sender: PasswordSender, current: ParameterFile, wanted: ParameterFile
) -> None:
    if await _read(session, wanted.kind) != current.words:
        raise UserError("not sent: the parameters have changed since the backup was read")
    reply = await sender.send(session.master, COMMANDS[wanted.kind][1], codec.pack(wanted.words))
    blocked = f". {BLOCKED_ADVICE}" if sender.is_blocked else ""
    if reply and not reply.ok:
        raise UserError(f"the meter refuses the parameters: {reply.status}{blocked}")
    outcome = "the meter accepted the parameters"
    if reply is None:
        outcome = f"the answer was lost ({session.master.trouble})"
    try:
        words = await _read(session, wanted.kind)
    except UserError as error:
        raise UserError(f"{outcome}, and reading back failed: {error}{blocked}") from None
    if words != wanted.words:
        state = "its old parameters" if words == current.words else "other words: use the backup"
        raise UserError(f"{outcome}, and reading back shows {state}{blocked}")
    sender.took_effect()
