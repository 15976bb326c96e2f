"""Keeps commands to `command_rate` without dropping the newest one for a point."""

import asyncio

from bridge.core.output_host import Writes
from bridge.core.points.live import Point
from bridge.core.writes.request import Request
from bridge.core.writes.write_result import Cause, Result, rejected
from bridge.model import clock


class CommandRate:
    """Beyond the rate, one command for each point is held back, and any older one is rejected.

    A pulse or a dose is rejected at once, since it can stand in for no other.
    """

    def __init__(self, writer: Writes, rate: int) -> None:
        self._writer = writer
        self._rate = rate
        self._too_many = rejected(Cause.BUSY, f"more than {rate} commands a second")
        self._allowance = float(rate)
        self._counted = clock.now()
        self._held: dict[Point, Request] = {}
        """The commands that are held back, in the order of their arrival."""
        self._timer: asyncio.TimerHandle | None = None

    def submit(self, point: Point, request: Request) -> None:
        self._release()
        if self._allowance >= 1:
            self._allowance -= 1
            self._writer.submit(request)
        elif point.plan.write_mode == "each" or not point.plan.writable:
            self._writer.reject(request, self._too_many)
        else:
            if older := self._held.pop(point, None):
                self._writer.reject(older, self._too_many)
            self._held[point] = request
            self._release()

    def reject_held(self, result: Result) -> None:
        for request in self._held.values():
            self._writer.reject(request, result)
        self._held.clear()

    def _release(self) -> None:
        now = clock.now()
        self._allowance = min(self._rate, self._allowance + (now - self._counted) * self._rate)
        self._counted = now
        while self._held and self._allowance >= 1:
            self._allowance -= 1
            self._writer.submit(self._held.pop(next(iter(self._held))))
        if self._held and self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(1 / self._rate, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self._release()
