"""events: take what the meter has queued into a file."""

import json
import os
import shutil
import time
from pathlib import Path
from typing import Annotated, TextIO

import typer

from adapters.pqm.driver import atomic_files, empty_queue
from adapters.pqm.protocol import records, timestamps
from adapters.pqm.protocol.codec import HEADER_BYTES, MeterCommand, Request
from adapters.pqm.settings import Pqm
from adapters.pqm.tools.cli import common
from adapters.pqm.tools.cli.common import BusKey, MeterSession, Site, Yes
from bridge.model import UserError, Workbench

ROOM_FOR_A_RECORD_BYTES = 64 * 1024


def add_commands(app: typer.Typer, workbench: Workbench) -> None:
    @app.command()
    def events(
        site: Site,
        bus: BusKey = None,
        output: Annotated[
            Path | None, typer.Option("--output", "-o", help="Append to this file of JSON lines.")
        ] = None,
        frames: Annotated[
            bool, typer.Option("--frames", help="Take waveform frames instead, as raw words.")
        ] = False,
        limit: Annotated[int, typer.Option(min=1, help="Take no more than this many.")] = 100_000,
        yes: Yes = False,
    ) -> None:
        """Take the queued events from the meter, save them to a file and print them."""
        found = workbench.bus(site, bus)
        path = output or Path(f"{found.key}-events-{timestamps.stamp(time.time())}.jsonl")
        common.confirm(
            f"Reading empties the meter's queue: its records go to {path}, not to MQTT. Go ahead?",
            yes,
        )

        async def take(session: MeterSession) -> int:
            try:
                with _open(path) as file:
                    return await _drain(found, session, file, frames, limit)
            except OSError as error:
                raise UserError(f"cannot write {path}: {error.strerror}") from None

        count = common.talk(found, take)
        if not count and not output:
            path.unlink()
        typer.echo(f"{count} saved in {path}" if count else "The queue is empty.", err=True)


def _open(path: Path) -> TextIO:
    file = path.open("a", encoding="utf-8")
    atomic_files.sync_directory(path.parent)
    return file


async def _drain(bus: Pqm, session: MeterSession, file: TextIO, frames: bool, limit: int) -> int:
    meter = bus.devices[0].settings
    layout = meter.waveform_layout if frames else meter.event_layout
    request = Request(MeterCommand.NEXT_FRAME if frames else MeterCommand.NEXT_EVENT)
    previous = b""
    for count in range(limit):
        if shutil.disk_usage(file.name).free < ROOM_FOR_A_RECORD_BYTES:
            raise UserError(f"the disk of {file.name} is full, so the rest stays in the meter")
        exchange = await session.master.ask(request)
        if exchange is None:
            raise UserError(f"the meter stopped answering ({session.master.trouble})")
        if (reply := exchange.reply) is None:
            if len(exchange.data) > HEADER_BYTES:
                queue = "waveform" if frames else "event"
                _keep(file, records.unreadable(queue, exchange.data, time.time(), exchange.reason))
            raise UserError(f"a reply is lost ({exchange.reason}), and with it any record it held")
        if records.is_empty(layout, reply):
            return count
        if not reply.ok:
            raise UserError(f"the meter refuses '{request.command}': {reply.status}")
        if reply.body == previous and empty_queue.cannot_repeat(previous, is_frame=frames):
            typer.echo(
                "The last record came twice, so it is no event: it is the meter's way to say "
                "that the queue is empty. Set empty_type in the layout to leave it out.",
                err=True,
            )
            return count
        previous = reply.body
        if frames:
            _keep(file, records.raw(records.WAVEFORM_FRAME, reply.body, time.time()))
        else:
            _keep(file, records.event(meter.event_layout, reply.body, time.time()))
    return limit


def _keep(file: TextIO, event: records.Event) -> None:
    line = json.dumps(
        {"event_type": event.event_type, "time": timestamps.iso(event.utc)} | event.fields
    )
    try:
        file.write(line + "\n")
        file.flush()
        os.fsync(file.fileno())
    finally:
        typer.echo(line)  # if the disk has failed, this is the only copy
