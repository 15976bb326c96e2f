"""What is stored about each total, and how that follows an edit of the site file."""

from collections.abc import Iterable, Mapping, Set

import msgspec
from msgspec.structs import replace

from bridge.config.plan import DevicePlan, Plan, PointPlan
from bridge.core.storage.rows import Rows

OWNER = "@totals"


class Total(msgspec.Struct, frozen=True):
    """The core's note on one total. Its numbers are in the unit of the source."""

    identity: str
    """The identity is that of the device: its protocol and its address."""
    start: int | float = 0
    base: int | float | None = 0
    """The adapter reported this when the total was `start`. None stands for its next report."""
    held: str | None = None
    """This says why the total is `invalid`, apart from a loss of state."""
    rejoin: bool = False
    """The next report may be too low, and the user has agreed to go on from the mark."""
    retired: bool = False
    """This is true if the device has left the site file."""
    version: int = 1

    def value(self, raw: float) -> float:
        return self.start + (raw - (self.base or 0))


def load(rows: Rows) -> dict[str, Total]:
    return msgspec.convert(rows.notes(OWNER), dict[str, Total])


def device_of(name: str) -> str:
    """Return the `bus/device` of a total's `bus/device/source`."""
    return name.rpartition("/")[0]


def is_total(point: PointPlan) -> bool:
    return point.offered.total and point.source is not None and not point.inputs


def devices_of(site: Plan) -> dict[str, DevicePlan]:
    """Return the devices of a site, by `bus/device`."""
    return {f"{bus.key}/{device.key}": device for bus in site.buses for device in bus.devices}


def of_site(site: Plan) -> dict[str, str]:
    """Return each total that has a point, with the identity of its device."""
    return {
        f"{path}/{point.source}": device.identity
        for path, device in devices_of(site).items()
        for point in device.points
        if is_total(point)
    }


def device_of_note(bus: str, key: str) -> str | None:
    """Return the `bus/device` of an adapter's note whose key ends in `.<device key>`."""
    if bus.startswith("@") or "." not in key:
        return None
    return f"{bus}/{key.rpartition('.')[2]}"


def devices_with_notes(rows: Rows) -> set[str]:
    return {path for _, bus, key in rows.table("notes") if (path := device_of_note(bus, key))}


def reviewed(site: Plan, records: Mapping[str, Total], noted: Set[str]) -> dict[str, Total]:
    """Return the records for this site. `noted` has the devices that had notes at the start."""
    present = devices_of(site).keys()
    totals = of_site(site)
    result = {
        name: replace(record, retired=device_of(name) not in present)
        for name, record in records.items()
    }
    known = {device_of(name) for name in records} | noted
    holds = {device_of(name): record.held for name, record in records.items()}
    for name, identity in totals.items():
        path = device_of(name)
        if name in records:
            result[name] = replace(result[name], identity=identity)
        elif path in known:
            result[name] = Total(identity, held=holds.get(path))
        elif records:
            result[name] = Total(identity, held=_hold(_predecessors(identity, records, present)))
        else:
            # Release 0.1 kept no records, so only the adapters' notes show which devices it had.
            buses = {bus.key for bus in site.buses} - {path.partition("/")[0]}
            gone = (old for old in noted - present if old.partition("/")[0] not in buses)
            result[name] = Total(identity, held=_hold(gone))
    return result


def _predecessors(identity: str, records: Mapping[str, Total], present: Set[str]) -> set[str]:
    """Return the devices that a new one may have been: those at its address, or all that left."""
    gone = {device_of(n): record for n, record in records.items() if device_of(n) not in present}
    same_address = {path for path, record in gone.items() if record.identity == identity}
    return same_address or {path for path, record in gone.items() if not record.retired}


def _hold(predecessors: Iterable[str]) -> str | None:
    names = " or ".join(sorted(predecessors))
    return f"it has no history, and may be {names} under a new name" if names else None
