"""What an edit of a site changes beyond its single points: totals, and Modbus units 0 and 255."""

from collections.abc import Iterator
from pathlib import Path

from bridge.config.plan import Plan, PointPlan
from bridge.config.register_map import Row
from bridge.core.storage.total_records import devices_of, is_total
from bridge.outputs.modbus.settings import ModbusSettings

_ENERGY_UNITS = ("Wh", "varh")


def default_unit_changes(old_site: Plan | None, old_rows: list[Row], new: Plan) -> Iterator[str]:
    """A map has no `default_unit`, so it shows who answered only if it has a single unit."""
    before = _default_unit(old_site) if old_site else _only({row.unit_id for row in old_rows})
    after = _default_unit(new)
    if before is None or before == after or new.output(ModbusSettings) is None:
        return
    if after is None:
        yield (
            f"units 0 and 255: they answered as unit {before}, and now get exception 0A. "
            "If a master uses them, set modbus.default_unit"
        )
    else:
        yield f"units 0 and 255: they answered as unit {before}, and now answer as unit {after}"


def _default_unit(site: Plan) -> int | None:
    modbus = site.output(ModbusSettings)
    if modbus is None:
        return None
    units = {device.unit_id for device in devices_of(site).values()}
    return modbus.default_unit or _only(units)


def _only(units: set[int | None]) -> int | None:
    numbers = units - {None}
    return numbers.pop() if len(numbers) == 1 else None


def total_changes(old_site: Plan | None, old_rows: list[Row], new: Plan) -> Iterator[str]:
    """Totals that would lose their history, or jump."""
    totals, devices = _totals(new), devices_of(new)
    if old_site:
        old_totals = _totals(old_site)
        paths = list(old_totals)
        if paths and _state_dir_differs(old_site, new):
            yield (
                f"state_dir: every total would lose its history, which is in {old_site.state_dir}. "
                "Carry it over with `fieldbridge state backup` and `restore`"
            )
        for path in sorted(old_totals.keys() & totals.keys()):
            was, now = old_totals[path], totals[path]
            if (was.source, was.scale, was.offset) != (now.source, now.scale, now.offset):
                yield f"{path}: the total would jump, as its source, scale or offset changes"
    else:
        # A map does not mark totals. They are known by their unit, or by their key in the new site.
        keys = {point.key for point in totals.values()}
        paths = [
            row.path
            for row in old_rows
            if row.point in keys or (row.unit or "").endswith(_ENERGY_UNITS)
        ]
    earlier = {f"{row.bus}/{row.device}" for row in old_rows}
    added = sorted({path.rpartition("/")[0] for path in totals} - earlier)
    for device in sorted({path.rpartition("/")[0] for path in paths} - devices.keys()):
        line = f"{device}: its totals would lose their history"
        if added:
            successor = added[0] if len(added) == 1 else "NEW"
            line += (
                ". If it has only been renamed, run "
                f"`fieldbridge state rename {new.path} {device} {successor}` after the change"
            )
        yield line


def _totals(site: Plan) -> dict[str, PointPlan]:
    return {
        f"{path}/{point.key}": point
        for path, device in devices_of(site).items()
        for point in device.points
        if is_total(point)
    }


def _state_dir_differs(old: Plan, new: Plan) -> bool:
    """The old file may be a copy in another folder, which moves a relative `state_dir` with it."""

    def as_written(site: Plan) -> Path:
        folder, state = site.path.resolve().parent, site.state_dir.resolve()
        return state.relative_to(folder) if state.is_relative_to(folder) else state

    return old.state_dir.resolve() != new.state_dir.resolve() and as_written(old) != as_written(new)
