"""Stores a bus's notes, and shows a total only once it is on disk, so no crash can make it fall."""

import logging
import math
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any

import anyio

from adapters.tokenbus.driver.metering.bus_meters import Reading
from bridge.model import Wakeup

log = logging.getLogger(__name__)

SAVE_AGAIN_S = 10.0

Save = Callable[[Mapping[str, Any]], Awaitable[bool]]


class EnergyStore:
    """Saves notes in a task of its own, so a slow disk delays the totals and never the rounds.

    Notes that wait are saved together, all or none, and newer ones replace them. When a save fails
    or takes longer than `timeout`, the totals are shown as invalid. Left to go stale, they would
    make the live values in the same Modbus block unreadable.
    """

    def __init__(
        self,
        notes: Mapping[str, Any],
        save: Save,
        show: Callable[[Reading], None],
        timeout: float,
    ) -> None:
        self.on_disk = dict(notes)
        """These are the notes as last saved. A deleted one is None."""
        self._save = save
        self._show = show
        self._timeout = timeout
        self._readings: dict[str, Reading] = {}
        self._notes: dict[str, Any] = {}
        self._due = False
        self._failing = False
        self._changed = Wakeup()

    def post(self, readings: Iterable[Reading], notes: Mapping[str, Any]) -> None:
        """Have the notes saved, and then the readings shown."""
        newest = {reading.device: reading for reading in readings}
        self._readings |= newest
        self._notes |= notes
        if self._failing:
            self._show_invalid(newest.values())
        self._due = bool(self._readings or self._notes)
        self._changed.fire()

    async def store(self, notes: Mapping[str, Any]) -> bool:
        """Post the notes and wait for them, but not for longer than the store's timeout."""
        self.post((), notes)
        deadline = anyio.current_time() + self._timeout
        while self._notes.keys() & notes.keys():
            if not await self._changed.wait(deadline):
                return False
        return True

    async def run(self) -> None:
        self._due = bool(self._readings or self._notes)
        while True:
            again = anyio.current_time() + SAVE_AGAIN_S if self._notes else math.inf
            while not self._due and await self._changed.wait(again):
                pass
            self._due = False
            readings = dict(self._readings)
            notes = dict(self._notes)
            if notes and not await self._save_in_time(notes):
                self._fail()
                continue
            if notes and self._failing:
                log.info("the energy totals are stored again, with all that was counted meanwhile")
                self._failing = False
            self.on_disk |= notes
            for key, reading in readings.items():
                self._show(reading)
                if self._readings[key] is reading:
                    del self._readings[key]
            self._notes = {
                key: note
                for key, note in self._notes.items()
                if key not in notes or notes[key] is not note
            }
            self._changed.fire()

    async def _save_in_time(self, notes: Mapping[str, Any]) -> bool:
        """Wait for the save however long it takes, but stop vouching for the totals meanwhile."""

        async def give_up() -> None:
            await anyio.sleep(self._timeout)
            self._fail()

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(give_up)
            saved = await self._save(notes)
            tasks.cancel_scope.cancel()
        return saved

    def _fail(self) -> None:
        if not self._failing:
            self._failing = True
            log.error(
                "the energy totals cannot be stored, so they are invalid. Counting goes on, and "
                "nothing is lost if the disk returns before the bridge stops"
            )
            self._show_invalid(self._readings.values())

    def _show_invalid(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            self._show(reading._replace(values=dict.fromkeys(reading.values)))
