"""The event loop on which drivers and simulators run."""

import asyncio
import selectors
from collections.abc import Awaitable, Callable
from typing import TypeVar

import anyio

from bridge.model import clock

T = TypeVar("T")


def run_loop(main: Callable[[], Awaitable[T]], loop: Callable[[], asyncio.AbstractEventLoop]) -> T:
    """Run `main`. A lone error comes out as itself, however many task groups it has crossed."""
    try:
        return anyio.run(main, backend_options={"loop_factory": loop})
    except BaseExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
        if error is group:
            raise
    raise error


class _EagerSelector(selectors.SelectSelector):
    """Lets a task that input has just woken run at once, without another look at every port.

    Only one look in a row is left out, so no port is starved.
    """

    _just_had_input = False

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if self._just_had_input and timeout == 0:
            self._just_had_input = False
            return []
        events = super().select(timeout)
        self._just_had_input = bool(events)
        return events


class _PreciseLoop(asyncio.SelectorEventLoop):
    """An event loop with fine timers, on the clock that all processes of a bridge share."""

    def __init__(self) -> None:
        # epoll and uvloop round every timer to a millisecond: two characters at 19,200 baud.
        super().__init__(_EagerSelector())

    time = staticmethod(clock.now)


def run_precise(main: Callable[[], Awaitable[T]]) -> T:
    """Run `main` in real time, with timers that are fine enough for a serial line."""
    return run_loop(main, _PreciseLoop)


def on_next_tick(period: float, call: Callable[[], object]) -> asyncio.TimerHandle:
    """Call at the next multiple of `period`, so that the chores of all processes wake together."""
    loop = asyncio.get_running_loop()
    # A timer may fire a little early, and must not be set for the same tick again.
    last_tick = (loop.time() + period / 10) // period
    return loop.call_at(last_tick * period + period, call)
