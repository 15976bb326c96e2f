"""`fieldbridge trace`."""

import signal
from functools import partial
from pathlib import Path
from typing import Annotated

import anyio
import typer

from bridge.cli.capture.session import Session
from bridge.cli.console import Exit, remark, seconds, typed
from bridge.cli.options import Site
from bridge.cli.site_client import Bridge, find_bridge
from bridge.config import registry
from bridge.config.load import find_bus, load_site
from bridge.config.plan import BusPlan
from bridge.model.loop import run_precise
from bridge.service import control
from bridge.service.operations.bus_export import describe_bus
from bridge.service.operations.tracing import TraceBuffer

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def command(
    site: Site,
    bus: Annotated[
        str | None, typer.Argument(metavar="BUS", help="Needed if the site has several.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save a capture, for `replay`.")
    ] = None,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="TIME", help="By default, until Ctrl-C.")
    ] = None,
    readings: Annotated[
        bool, typer.Option("--readings", help="Show the values that each frame gives.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON a frame.")] = False,
) -> None:
    """Show a bus's frames, from the running bridge or else from the port. It sends nothing."""
    plan = load_site(site)
    bridge = find_bridge(plan)
    session = Session(save, seconds("--for", duration), readings=readings, as_json=as_json)
    _stop_on_signal(session)
    failed, trouble = True, None
    try:
        if bridge:
            trouble = _follow(bridge, bus and typed(bus), session)
        else:
            run_precise(partial(_listen, find_bus(plan, bus), session))
        failed = False
    finally:
        session.close(failed)
    if trouble:
        remark(f"The trace has ended early: {trouble}.")
        raise typer.Exit(Exit.NO_RESULT)


def _stop_on_signal(session: Session) -> None:
    """Between two batches, so that the capture gets its end. A second signal does not wait."""

    def stop(*_: object) -> None:
        session.done = True
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)

    for number in _STOP_SIGNALS:
        signal.signal(number, stop)


def _follow(bridge: Bridge, bus: str | None, session: Session) -> str | None:
    """Returns why it ended, if that was not asked for."""
    for reply in control.ask(bridge.directory, "trace", bus=bus):
        if "records" in reply:
            session.take(reply)
        elif "note" in reply:
            remark(reply["note"])
        elif "ended" in reply:
            return str(reply["ended"])
        else:
            session.begin(reply["key"], reply["bus"], reply["started"], bridge.simulated)
            remark(f"Tracing {reply['key']} in the running bridge. Times are UTC.")
        if session.done:
            return None
    return "the bridge has stopped"


async def _listen(plan: BusPlan, session: Session) -> None:
    backlog = TraceBuffer()
    session.begin(plan.key, describe_bus(plan), backlog.started_utc, simulated=False)
    remark(
        f"No bridge is running, so this only listens on {plan.bus.settings.port}: devices that "
        "wait to be asked stay silent. Times are UTC."
    )
    watch = registry.adapter_for(plan.protocol).watch
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(watch, plan.bus, lambda when, data: backlog.add(when, "rx", data))
        async for batch in backlog.batches(lambda: True):
            # In a thread, or a slow terminal would spoil the times of arriving bytes.
            await anyio.to_thread.run_sync(session.take, batch)
            if session.done:
                break
        tasks.cancel_scope.cancel()
