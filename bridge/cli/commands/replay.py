"""`fieldbridge replay`."""

from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.capture.display import Display
from bridge.cli.capture.file import Header, Record, reading
from bridge.cli.console import remark
from bridge.config.load import find_bus, load_site
from bridge.config.plan import BusPlan
from bridge.core.points.live import iso_time


def command(
    capture: Annotated[Path, typer.Argument(metavar="CAPTURE", help="From `trace --save`.")],
    site: Annotated[
        Path | None,
        typer.Option("--site", metavar="SITE", help="Decode with this file's settings and points."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON a frame.")] = False,
) -> None:
    """Decode a capture into frames and readings. It needs no site file and opens no port."""
    with reading(capture) as records:
        header = records.header
        plan = _bus_of(site, header) if site else header.plan(str(capture))
        note = " on a simulated bridge" if header.simulated else ""
        remark(f"Bus {header.key} ({plan.protocol}), captured {iso_time(header.started)}{note}.")
        display = Display(plan, header.started, readings=True, as_json=as_json)
        last = Record(0.0)
        for last in records:
            display.take(last)
            display.flush()
    if not last.end:
        display.take(Record(last.time, end=True))
        display.flush()
        remark(f"The capture was cut off after {last.time:.1f} s.")


def _bus_of(site: Path, header: Header) -> BusPlan:
    plan = load_site(site)
    named = any(bus.key == header.key for bus in plan.buses)
    return find_bus(plan, header.key if named else None, str(header.bus.get("protocol")))
