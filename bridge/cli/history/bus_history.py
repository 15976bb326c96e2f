"""The history of one bus, for an adapter's own commands."""

import glob
from collections.abc import Iterable, Iterator
from pathlib import Path

from bridge.cli.history.location import HOW_TO_TURN_ON
from bridge.config.plan import BusPlan, DevicePlan, Plan
from bridge.core.history.earlier import EarlierPoints
from bridge.core.history.importing import import_samples
from bridge.core.history.periods import periods
from bridge.core.history.query import Query
from bridge.core.history.reader import reading
from bridge.core.history.samples import QUALITY_NAMES, milliseconds
from bridge.model import EarlierSample, Period, RecordedPoint, RecordedSample, UserError
from bridge.outputs.history.settings import HistorySettings


class SiteBusHistory:
    """Implements `bridge.model.BusHistory`, which documents the methods."""

    def __init__(self, plan: Plan, bus: BusPlan, file: Path) -> None:
        self._plan = plan
        self._bus = bus
        self._file = file

    def points(self, device: str) -> list[RecordedPoint]:
        return [
            RecordedPoint(point.key, point.source, point.unit, point.scale, point.offset)
            for point in self._device(device).points
            if point.history
        ]

    def add(self, device: str, samples: Iterable[EarlierSample]) -> int:
        settings = self._plan.output(HistorySettings)
        if settings is None:
            raise UserError(f"{self._plan.path} keeps no history. {HOW_TO_TURN_ON}")
        points = EarlierPoints(self._bus.key, self._device(device))
        values = (value for sample in samples for value in points.samples(*sample))
        try:
            return import_samples(self._file, settings.limits, values)
        except ValueError as error:
            raise UserError(str(error)) from error

    def samples(
        self, device: str, point: str, start: float | None = None, end: float | None = None
    ) -> Iterator[RecordedSample]:
        path, query = f"{self._bus.key}/{device}/{point}", Query(_optional(start), _optional(end))
        with reading(self._file, glob.escape(path)) as reader:
            for timeline in reader.timelines(path):
                for when, quality, value, _ in reader.samples(path, timeline, *query.span):
                    yield RecordedSample(when / 1000, value, QUALITY_NAMES[quality])

    def periods(
        self,
        device: str,
        point: str,
        every: float,
        start: float | None = None,
        end: float | None = None,
        origin: float = 0.0,
    ) -> Iterator[Period]:
        path, length = f"{self._bus.key}/{device}/{point}", max(1, milliseconds(every))
        query = Query(_optional(start), _optional(end), length, milliseconds(origin))
        with reading(self._file, glob.escape(path)) as reader:
            yield from periods(reader, path, query.grid(reader, [path]))

    def _device(self, key: str) -> DevicePlan:
        for device in self._bus.devices:
            if device.key == key:
                return device
        raise UserError(f"the bus {self._bus.key} has no device {key!r}")


def _optional(utc: float | None) -> int | None:
    return None if utc is None else milliseconds(utc)
