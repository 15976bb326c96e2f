"""firmware: send an image, packet by packet."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from adapters.kit import read_file
from adapters.pqm.protocol import codec
from adapters.pqm.protocol.codec import MeterCommand, Status
from adapters.pqm.tools.cli import common
from adapters.pqm.tools.cli.common import BusKey, MeterSession, PasswordFile, RiskHang, Site, Yes
from adapters.pqm.tools.passwords import BLOCKED_ADVICE, PasswordRecord, PasswordSender
from bridge.model import UserError, Workbench

MAX_IMAGE_BYTES = 16 << 20
REBOOT_DELAY_S = 1.0


def add_commands(app: typer.Typer, workbench: Workbench) -> None:
    @app.command()
    def firmware(
        site: Site,
        image: Annotated[Path, typer.Argument(help="The binary boot image.")],
        bus: BusKey = None,
        dry_run: Annotated[
            bool, typer.Option("--dry-run", help="Show the plan, and leave the port closed.")
        ] = False,
        packet_words: Annotated[
            int, typer.Option(min=4095, max=4096, help="The document gives both sizes.")
        ] = 4095,
        first_packet: Annotated[
            int, typer.Option(min=0, max=1, help="The number of the first packet.")
        ] = 0,
        password_file: PasswordFile = None,
        risk_hang: RiskHang = False,
        yes: Yes = False,
    ) -> None:
        """Replace the meter's firmware. Every run begins with the first packet."""
        found = workbench.bus(site, bus)
        data = read_file(image, MAX_IMAGE_BYTES)
        if not data:
            raise UserError(f"{image} is empty")
        bodies = packets(data, packet_words, first_packet)
        typer.echo(f"{image}: {len(data):,} bytes, SHA-256 {hashlib.sha256(data).hexdigest()}")
        typer.echo(
            f"Packets {first_packet} to {first_packet + len(bodies) - 1}, of up to {packet_words} "
            "words. Nothing checks that this image is meant for the meter."
        )
        if dry_run:
            typer.echo("Dry run: nothing was sent.")
            return
        common.check_writable(found)
        with workbench.notes(site, found.key) as notes:
            record = PasswordRecord(notes)
            before = common.talk(found, _version)
            common.confirm(f"Replace the firmware of this meter ({before})?", yes)
            sender = PasswordSender(
                record, common.read_password(password_file), risk_hang=risk_hang
            )
            with Progress(console=Console(stderr=True)) as progress:
                task = progress.add_task("Sending", total=len(bodies))
                common.talk(
                    found, lambda each: _send(each, sender, bodies, lambda: progress.advance(task))
                )
            if (after := common.await_restart(found, REBOOT_DELAY_S)) is None:
                raise UserError("the meter took every packet, and has not answered since")
            record.meter_restarted()
        typer.echo(f"The meter took every packet and is back: {after} (it was {before})")


def packets(image: bytes, words: int, first: int) -> list[bytes]:
    parts = [image[start : start + 2 * words] for start in range(0, len(image), 2 * words)]
    return [codec.firmware_packet(n, len(parts), part) for n, part in enumerate(parts, first)]


async def _version(session: MeterSession) -> str:
    return session.master.version


async def _send(
    session: MeterSession, sender: PasswordSender, bodies: list[bytes], advance: Callable[[], None]
) -> None:
    for index, body in enumerate(bodies):
        try:
            reply = await sender.send(session.master, MeterCommand.FIRMWARE_PACKET, body)
        except UserError as error:
            if not index:
                raise
            raise UserError(_stopped(str(error), index, len(bodies), sender)) from None
        if reply is None or not reply.ok:
            why = str(reply.status) if reply else f"the answer was lost ({session.master.trouble})"
            if reply and reply.status is Status.BAD_PACKET and not index:
                why += "; the meter may want another --first-packet or --packet-words"
            raise UserError(_stopped(why, index, len(bodies), sender))
        advance()


def _stopped(why: str, done: int, total: int, sender: PasswordSender) -> str:
    advice = (
        BLOCKED_ADVICE
        if sender.is_blocked
        else "Run the command again: it begins with the first packet"
    )
    return (
        f"the update stopped after {done} of {total} packets: {why}. "
        f"The image in the meter may be incomplete, so keep it powered. {advice}"
    )
