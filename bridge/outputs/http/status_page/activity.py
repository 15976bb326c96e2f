"""The latest writes and events, newest first."""

import itertools
from pathlib import PurePath
from typing import Any

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Point, iso_time
from bridge.outputs.http.status_page.formatting import clipped, point_name, shown

LISTED = 20
MAX_FIELDS = 12
_HEAD = ("event_type", "time", "id")


def writes(host: OutputHost) -> list[dict[str, Any]]:
    return [
        {
            "time": iso_time(record.utc),
            "point": record.point.path,
            "name": clipped(_names(record.point)),
            "value": None if record.value is None else clipped(_exact(record.value)),
            "unit": record.point.plan.unit,
            "origin": clipped(record.origin),
            "outcome": record.outcome,
            "reason": shown(record.reason),
        }
        for record in itertools.islice(reversed(host.writes.recent), LISTED)
    ]


def events(host: OutputHost) -> list[dict[str, Any]]:
    return [
        {
            "time": event["time"],
            "device": device,
            "type": clipped(event["event_type"]),
            "fields": _fields(event),
        }
        for device, event in itertools.islice(reversed(host.events.recent), LISTED)
    ]


def _names(point: Point) -> str:
    return f"{point.device.plan.name or point.device.path}: {point_name(point.plan)}"


def _fields(event: dict[str, Any]) -> list[tuple[str, str]]:
    own = (item for item in event.items() if item[0] not in _HEAD and item[1] is not None)
    fields = {clipped(key): value for key, value in itertools.islice(own, MAX_FIELDS)}
    file = fields.get("file")
    if isinstance(file, str):
        del fields["file"]  # The file's name goes last, since it is long and tells least.
        fields["file"] = PurePath(file[-255:]).name
    return [(key, clipped(_exact(value))) for key, value in fields.items()]


def _exact(value: object) -> str:
    """Write a value with every digit, as a record of a write or an event should have it."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else shown(value) or ""
