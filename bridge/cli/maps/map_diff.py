"""What an edit of a site changes for the SCADA and for MQTT consumers."""

from collections.abc import Iterator
from pathlib import Path

import msgspec

from bridge.cli.maps.formats import FORMAT_VERSION
from bridge.config.load import load_site
from bridge.config.plan import Plan
from bridge.config.register_map import Row, rows
from bridge.model import UserError

_COMPARED = (
    *("unit_id", "register", "count", "type", "word_order", "register_scale", "bit"),
    *("unit", "access", "topic"),
)


class _Export(msgspec.Struct):
    version: int
    points: list[Row]


def load_old(path: Path) -> tuple[Plan | None, list[Row]]:
    """An older site file with its rows, or only the rows of a map that was exported as JSON."""
    try:
        export = msgspec.json.decode(path.read_bytes(), type=_Export)
    except (OSError, ValueError, RecursionError):
        site = load_site(path)
        return site, list(rows(site))
    if export.version != FORMAT_VERSION:
        raise UserError(f"{path}: this release reads version {FORMAT_VERSION} of a map")
    return None, export.points


def changes(old: list[Row], new: list[Row]) -> tuple[list[str], list[str]]:
    """Those that could break a consumer, and the mere additions."""
    before, after = ({row.path: row for row in each} for each in (old, new))
    owners = {place: row.path for row in old for place in _places(row)}
    breaks = [
        f"{path}: removed ({_where(row)})" for path, row in before.items() if path not in after
    ]
    additions = []
    for path, row in after.items():
        if path not in before:
            additions.append(f"{path}: added ({_where(row)})")
        for key in _COMPARED if path in before else ():
            was, now = getattr(before[path], key), getattr(row, key)
            if was != now:
                line = f"{path}: {key} {_shown(was)} -> {_shown(now)}"
                (additions if was is None and key != "unit" else breaks).append(line)
        for place in _places(row):
            if owners.get(place, path) != path:
                unit, table, address = place
                breaks.append(
                    f"{path}: takes {table} {address} of unit {unit} from {owners[place]}"
                )
                break
    return breaks, additions


def _places(row: Row) -> Iterator[tuple[int | None, str, int]]:
    if row.register is not None:
        for address in range(row.register, row.register + (row.count or 1)):
            yield row.unit_id, "register", address
    if row.bit is not None:
        yield row.unit_id, "bit", row.bit


def _where(row: Row) -> str:
    keys = ("unit_id", "register", "bit", "topic")
    given = (f"{key} {getattr(row, key)}" for key in keys if getattr(row, key) is not None)
    return ", ".join(given) or "on no output"


def _shown(value: object) -> str:
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
