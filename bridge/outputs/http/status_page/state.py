"""All that the page shows at one moment, and the timer that records the recent past."""

import time
from typing import Any, NoReturn

import anyio

from bridge import __version__
from bridge.core.output_host import OutputHost
from bridge.outputs.common.time_slicer import TimeSlicer
from bridge.outputs.http.status_page import activity, health
from bridge.outputs.http.status_page.point_table import Listing, Query
from bridge.outputs.http.status_page.ratios import Ratios
from bridge.outputs.http.status_page.recent_values import PERIOD_S, WINDOW_S, History
from bridge.outputs.http.status_page.waveform import Waveform

_TIMER_MARGIN_S = 0.05
"""A timer that ran a little early would record the same period twice."""


class State:
    def __init__(self, host: OutputHost) -> None:
        self._host = host
        self._history = History(host)
        self._ratios = Ratios(host)
        self._listing = Listing(host, self._history)
        self.waveform = Waveform(host)
        host.observe(self._history, self._listing, self.waveform)

    async def record(self) -> NoReturn:
        """Record the ratios and the points once a period."""
        while True:
            await anyio.sleep(PERIOD_S - self._host.now() % PERIOD_S + _TIMER_MARGIN_S)
            self._ratios.record()
            await self._history.record()

    async def snapshot(self, query: Query) -> dict[str, Any]:
        host = self._host
        slicer = TimeSlicer(host)
        buses = list(host.snapshot().buses.values())
        found = await self._listing.search(buses, query, slicer)
        return {
            "site": host.plan.name,
            "version": __version__,
            "simulated": host.simulated,
            "utc": time.time(),
            "window": WINDOW_S,
            "service": health.service(host),
            "points": await self._listing.page(found, query, slicer),
            "buses": [
                await health.bus(each, found.unusable, self._ratios, query.expand, slicer)
                for each in buses
            ],
            "writes": activity.writes(host),
            "events": activity.events(host),
            "waveform": self.waveform.announced,
        }
