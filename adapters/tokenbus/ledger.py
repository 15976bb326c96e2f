"""Shows an energy total only once it is on disk, so that no crash can make it fall."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from adapters.tokenbus.metering import Reading
from bridge.model import Host, Wakeup

log = logging.getLogger(__name__)


class Ledger:
    """`run` is a task of its own, so a slow disk delays the totals and never the rounds.

    While one save is under way, newer totals replace those that wait.
    """

    def __init__(self, host: Host) -> None:
        self._host = host
        self._readings: dict[str, Reading] = {}
        self._notes: dict[str, Any] = {}
        self._due = False
        self._news = Wakeup()

    def post(self, readings: Iterable[Reading], notes: Mapping[str, Any]) -> None:
        self._readings |= {reading.device: reading for reading in readings}
        self._notes |= notes
        self._due = bool(self._readings)
        self._news.fire()

    async def run(self) -> None:
        self._due = bool(self._readings)
        worked = True
        while True:
            while not self._due:
                await self._news.wait()
            self._due = False
            readings, notes = dict(self._readings), dict(self._notes)
            if notes and not await self._host.save(notes):
                if worked:
                    log.error("the energy totals cannot be stored, so they are not updated")
                worked = False
                continue
            worked = True
            for key, reading in readings.items():
                self._host.report(key, reading.values, reading.sampled)
                if self._readings[key] is reading:
                    del self._readings[key]
            self._notes = {k: note for k, note in self._notes.items() if notes.get(k) is not note}
