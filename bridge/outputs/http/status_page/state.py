"""All that the page shows at one moment, and the timer that records the recent past."""

import asyncio
import time
from collections.abc import Iterator
from typing import Any

from bridge import __version__
from bridge.core.core import Core
from bridge.outputs.common.time_slicer import Pace
from bridge.outputs.http.status_page import activity, health
from bridge.outputs.http.status_page.point_table import Listing, Query
from bridge.outputs.http.status_page.ratios import Ratios
from bridge.outputs.http.status_page.recent_values import PERIOD_S, WINDOW_S, History
from bridge.outputs.http.status_page.waveform import Waveform

_TIMER_MARGIN_S = 0.05
"""A timer that ran a little early would record the same period twice."""


class State:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._history = History(core.table)
        self._ratios = Ratios(core.table)
        self._listing = Listing(core, self._history)
        self.waveform = Waveform(core)
        core.table.observers += [self._history, self._listing, self.waveform]

    def start(self) -> None:
        """Record once a period, for as long as the event loop runs."""
        wait = PERIOD_S - self._core.table.now() % PERIOD_S + _TIMER_MARGIN_S
        asyncio.get_running_loop().call_later(wait, self._record)

    def _record(self) -> None:
        self._ratios.record()
        self._go_on(self._history.record())

    def _go_on(self, slices: Iterator[int]) -> None:
        if next(slices, None) is None:
            self.start()
        else:
            asyncio.get_running_loop().call_soon(self._go_on, slices)

    async def snapshot(self, query: Query) -> dict[str, Any]:
        core = self._core
        pace = Pace(core.table)
        buses = list(core.table.buses.values())
        found = await self._listing.search(buses, query, pace)
        return {
            "site": core.plan.name,
            "version": __version__,
            "simulated": core.simulated,
            "utc": time.time(),
            "window": WINDOW_S,
            "service": health.service(core),
            "points": await self._listing.page(found, query, pace),
            "buses": [
                await health.bus(each, found.unusable, self._ratios, query.expand, pace)
                for each in buses
            ],
            "writes": activity.writes(core),
            "events": activity.events(core),
            "waveform": self.waveform.announced,
        }
