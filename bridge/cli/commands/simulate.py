"""`fieldbridge simulate`."""

import asyncio
import signal
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import anyio
import typer

from bridge.cli.options import BusKey, Site
from bridge.config import registry
from bridge.config.load import find_bus, load_site
from bridge.config.plan import BusPlan
from bridge.core.core import state_directory
from bridge.model.loop import run_precise
from bridge.service import control


def command(
    site: Site,
    bus: BusKey,
    link: Annotated[
        Path | None, typer.Option(help="Also give the port this name, which outlasts `unplug`.")
    ] = None,
    order: Annotated[
        str | None,
        typer.Option(help="Give this order to a running demo or `run --simulate` instead."),
    ] = None,
) -> None:
    """Play a bus's devices on a pseudo-terminal, whose path is the first line printed.

    Each line typed is an order, such as `silence DEVICE`. `help` lists them.
    """
    plan = load_site(site)
    found = find_bus(plan, bus)
    if order is None:
        run_precise(partial(_simulate, found, link))
        return
    for reply in control.ask(state_directory(plan, True), "order", bus=bus, words=order.split()):
        typer.echo(reply["line"])


class _Terminal:
    def __init__(self) -> None:
        self._orders: asyncio.Queue[list[str]] = asyncio.Queue()
        self._loop = asyncio.get_running_loop()
        threading.Thread(target=self._listen, name="stdin", daemon=True).start()

    def _listen(self) -> None:
        # Unbuffered: a thread that waits inside a buffer's lock would abort the interpreter's exit.
        with suppress(OSError, RuntimeError), open(0, "rb", buffering=0, closefd=False) as lines:
            for line in lines:
                if words := line.decode(errors="replace").split():
                    self._loop.call_soon_threadsafe(self._orders.put_nowait, words)

    def say(self, line: str) -> None:
        with suppress(BrokenPipeError):
            sys.stdout.write(line + "\n")
            sys.stdout.flush()

    async def order(self) -> list[str]:
        return await self._orders.get()


async def _simulate(plan: BusPlan, link: Path | None) -> None:
    # In the background of a shell, reading the terminal must fail rather than stop the process.
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    adapter = registry.adapter_for(plan.protocol)
    with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(adapter.simulate, plan.bus, _Terminal(), link)
            await anext(signals)
            tasks.cancel_scope.cancel()
