"""Starts the core and its outputs, runs until a signal, and stops them in order."""

import asyncio
import logging
import signal
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, closing
from typing import Any, TypeVar

import anyio

from bridge import __version__
from bridge.config.load import collector_paused
from bridge.config.plan import Plan
from bridge.core.core import Core
from bridge.model.loop import run_loop
from bridge.service import control, garbage, logs, output_supervisor, systemd
from bridge.service.reload import Reloader

log = logging.getLogger("bridge")

T = TypeVar("T")

Companion = Callable[[Core], Coroutine[Any, Any, None]]

THREAD_TURN_S = 0.0005
"""How long one thread waits for another. With Python's 5 ms, the history would hold up Modbus."""


def run_fast(main: Callable[[], Awaitable[T]]) -> T:
    """On uvloop, where it installs."""
    try:
        import uvloop
    except ImportError:
        return run_loop(main, asyncio.new_event_loop)
    return run_loop(main, uvloop.new_event_loop)


@asynccontextmanager
async def running(plan: Plan, simulated: bool) -> AsyncIterator[tuple[Core, Reloader]]:
    """The outputs outlast the buses, so that the last that they show is `offline`."""
    async with AsyncExitStack() as stack:
        with collector_paused():
            core = stack.enter_context(closing(Core(plan, simulated)))
            core.exporters.append(logs.families)
            await stack.enter_async_context(control.serving(core))
            outputs = await stack.enter_async_context(output_supervisor.serving(core))
        await stack.enter_async_context(core.running())
        yield core, Reloader(core, outputs)


async def serve(plan: Plan, simulated: bool, companion: Companion | None = None) -> None:
    """Until SIGTERM or SIGINT. SIGHUP reloads. A `companion` runs beside the bridge."""
    note = "; every device is simulated" if simulated else ""
    log.info("Fieldbridge %s is starting %s%s", __version__, plan.path, note)
    for warning in plan.warnings:
        log.warning("%s", warning)
    with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals:
        async with running(plan, simulated) as (core, reloader), anyio.create_task_group() as tasks:
            garbage.collect()
            sys.setswitchinterval(THREAD_TURN_S)
            tasks.start_soon(systemd.feed_watchdog)
            if companion:
                tasks.start_soon(companion, core)
            systemd.notify("READY=1")
            while await anext(signals) == signal.SIGHUP:
                systemd.notify_reloading()
                await reloader.reload()
                systemd.notify("READY=1")
            systemd.notify("STOPPING=1")
            tasks.cancel_scope.cancel()
    log.info("stopped")
