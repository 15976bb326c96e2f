"""Finds out whether a meter is on a line, with reads only."""

from collections.abc import Callable

from adapters.kit import Line
from adapters.pqm import sources
from adapters.pqm.driver.master import Master
from adapters.pqm.settings import PqmSettings
from bridge.model import Survey

_SCANNED_POINTS = {
    "version": sources.VERSION,
    "clock_drift": sources.CLOCK_DRIFT,
    "supply": "selftest.8",
    "board_temperature": "selftest.9",
}


async def discover(settings: PqmSettings, line: Line, progress: Callable[[float], None]) -> Survey:
    """Version alone: reading a queue would empty it."""
    master = Master(line, settings)
    for attempt in range(1, settings.retries + 2):
        await master.greet()
        progress(1 if master.version else attempt / (settings.retries + 1))
        if master.version:
            points = {key: {"source": name} for key, name in _SCANNED_POINTS.items()}
            hint = "To find the words of its measurements, use `fieldbridge pqm dump`."
            return Survey({"meter": {"points": points}}, (f"It is {master.version}.", hint))
    if master.heard_late_reply:
        return Survey(remarks=("A reply came late. Try a longer `timeout` or `latency`.",))
    return Survey()
