"""Keeps Python's collector from walking every point while Modbus masters wait.

All that exists after the start is frozen, which hides it from the collector. What a reload drops
is then freed only by a full collection, and that is put off until it is worth its pause.
"""

import gc

from bridge.core.points.observers import Observer
from bridge.core.points.replanning import Replanning
from bridge.core.processes import linux

YOUNG_OBJECTS = 3000
"""With Python's 700, each batch of MQTT messages would set the collector off."""
MOST_DEAD_SHARE = 0.1
"""This share of a site's points may stay in memory after reloads have dropped them."""


class Garbage(Observer):
    """Counts what reloads have dropped since the last full collection."""

    def __init__(self) -> None:
        self._dropped = 0

    def replanned(self, change: Replanning) -> None:
        self._dropped += len(change.gone) + len(change.gone_devices)

    def is_much(self, live_points: int) -> bool:
        return self._dropped > MOST_DEAD_SHARE * live_points

    def collect(self) -> None:
        self._dropped = 0
        collect()


def collect() -> None:
    """Free all that is dead, and freeze the rest."""
    gc.set_threshold(YOUNG_OBJECTS)
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    linux.return_free_memory()
