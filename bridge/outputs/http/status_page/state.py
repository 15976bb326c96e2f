"""All that the page shows at one moment, and the timer that records the recent past."""

import time
from typing import Any, NoReturn

import anyio

from bridge import __version__
from bridge.core.output_host import OutputHost
from bridge.outputs.common.time_slicer import TimeSlicer
from bridge.outputs.http.status_page import activity, health
from bridge.outputs.http.status_page.point_table import PageQuery, PointTable
from bridge.outputs.http.status_page.ratios import CounterRatios
from bridge.outputs.http.status_page.recent_values import PERIOD_S, WINDOW_S, RecentValues
from bridge.outputs.http.status_page.waveform import LatestWaveform

_TIMER_MARGIN_S = 0.05
"""A timer that ran a little early would record the same period twice."""


class PageState:
    """Gathers what the parts of the page show."""

    def __init__(self, host: OutputHost) -> None:
        self.host = host
        self._recent = RecentValues(host)
        self._ratios = CounterRatios(host)
        self._point_table = PointTable(host, self._recent)
        self.waveform = LatestWaveform(host)
        host.observe(self._recent, self._point_table, self.waveform)

    async def record(self) -> NoReturn:
        """Record the ratios and the points once a period."""
        while True:
            await anyio.sleep(PERIOD_S - self.host.now() % PERIOD_S + _TIMER_MARGIN_S)
            self._ratios.record()
            await self._recent.record()

    async def snapshot(self, query: PageQuery) -> dict[str, Any]:
        host = self.host
        slicer = TimeSlicer(host)
        buses = list(host.snapshot().buses.values())
        found = await self._point_table.search(buses, query, slicer)
        return {
            "site": host.plan.name,
            "version": __version__,
            "simulated": host.simulated,
            "utc": time.time(),
            "window": WINDOW_S,
            "service": health.service(host),
            "outputs": host.output_details(),
            "points": await self._point_table.page(found, query, slicer),
            "buses": [
                await health.bus(each, found.unusable, self._ratios, query.expand, slicer)
                for each in buses
            ],
            "writes": activity.writes(host),
            "events": activity.events(host),
            "waveform": self.waveform.announced,
        }
