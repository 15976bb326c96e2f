"""Virtual time: an event loop that jumps to its next timer instead of sleeping."""

import asyncio
import selectors
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from bridge.model.loop import run_loop, run_precise

__all__ = ["run_precise", "run_virtual"]

T = TypeVar("T")

# Each turn of the loop takes a little time, so that code which spins still reaches its deadline.
_TURN_S = 1e-6
# Not zero, so that a test notices code that takes 0.0 to mean "never".
_START_S = 1000.0


class _JumpingSelector(selectors.SelectSelector):
    """Moves the clock on by the time-out, instead of waiting for it."""

    now = _START_S

    def select(self, timeout: float | None = None) -> list[Any]:
        if timeout is None:
            raise RuntimeError("every task is waiting, and no timer is left to wake one")
        self.now += max(timeout, _TURN_S)
        return []


class _VirtualLoop(asyncio.SelectorEventLoop):
    """An event loop whose clock is the selector's, and which runs a thread's work at once."""

    def __init__(self) -> None:
        self._jumper = _JumpingSelector()
        super().__init__(self._jumper)

    def time(self) -> float:
        return self._jumper.now

    def run_in_executor(self, executor: Any, func: Callable[..., Any], *args: Any) -> Any:  # type: ignore[override]
        # Time would race ahead of a real thread.
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:  # noqa: BLE001 - handed to the caller, as an executor does
            future.set_exception(error)
        return future


def run_virtual(main: Callable[[], Awaitable[T]]) -> T:
    """Run `main` on virtual time. Sockets and ports do not work; `asyncio.to_thread` does."""
    return run_loop(main, _VirtualLoop)
