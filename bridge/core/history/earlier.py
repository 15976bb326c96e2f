"""Turns the raw values of an earlier sample into those of a device's points."""

import math
from collections.abc import Mapping

from bridge.config.plan import DevicePlan
from bridge.core.history.samples import END_OF_TIME_MS, Stored, milliseconds
from bridge.core.points.scaling import from_raw
from bridge.model import Value
from bridge.model.history import LONGEST_LASTING_S
from bridge.model.quality import Quality

_GOOD, _INVALID = int(Quality.GOOD), int(Quality.INVALID)


class EarlierPoints:
    """Applies a device's scaling, `valid` ranges and formulas, and touches no live value.

    A formula gets a sample only if all its inputs have one. Deadbands and `agree` do not apply.
    """

    def __init__(self, bus_key: str, device: DevicePlan) -> None:
        by_key = {point.key: point for point in device.points}
        self._read = [point for point in device.points if point.source and not point.inputs]
        self._derived = [by_key[key] for key in device.order]
        self._paths = {
            point.key: f"{bus_key}/{device.key}/{point.key}"
            for point in device.points
            if point.history
        }

    def samples(
        self, utc: float, lasts: float, raw: Mapping[str, Value | None]
    ) -> list[tuple[str, Stored]]:
        """Give each recorded point's path and sample. Raises `ValueError` for impossible times."""
        if not (0 <= utc < END_OF_TIME_MS / 1000 - LONGEST_LASTING_S and lasts > 0):
            raise ValueError("a sample must lie after 1970, and last for more than 0 s")
        time = milliseconds(utc)
        lasts_ms = math.ceil(min(lasts, LONGEST_LASTING_S) * 1000)
        return [
            (self._paths[key], (time, _INVALID if value is None else _GOOD, value, lasts_ms))
            for key, value in self._values(raw).items()
            if key in self._paths
        ]

    def _values(self, raw: Mapping[str, Value | None]) -> dict[str, Value | None]:
        values = {
            point.key: from_raw(point, raw[point.source])
            for point in self._read
            if point.source and point.source in raw
        }
        for point in self._derived:
            if not point.inputs or not all(key in values for key in point.inputs):
                continue
            usable = {key: value for key in point.inputs if (value := values[key]) is not None}
            formula = point.formula
            if formula is None:
                values[point.key] = values[point.inputs[0]]
            elif any(key in point.inputs and key not in usable for key in formula.names):
                values[point.key] = None
            else:
                codes = {key: _GOOD if key in usable else _INVALID for key in formula.quality_names}
                values[point.key] = from_raw(point, formula.evaluate(usable, codes))
        return values
