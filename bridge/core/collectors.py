"""The core's metrics, as they stand at one moment."""

import platform
from collections.abc import Iterator
from dataclasses import replace

from bridge import __version__
from bridge.core.core import Core
from bridge.core.metrics import Family, Histogram
from bridge.core.points.live import Bus, Device
from bridge.core.points.snapshot import Snapshot
from bridge.model import LinkError, Outcome


def of_service(core: Core) -> list[Family]:
    """The metrics of the bridge as a whole, and those that its parts have added."""
    added = [family for exporter in core.exporters for family in exporter()]
    return [*_bridge(core), *added]


def of_buses(snapshot: Snapshot) -> list[Family]:
    """The metrics of buses and devices, without the points' values."""
    return [*_buses(snapshot), *_devices(snapshot), *_measured(snapshot)]


def _bridge(core: Core) -> Iterator[Family]:
    build = {
        "version": __version__,
        "python": platform.python_version(),
        "site": core.plan.name,
        "simulated": str(core.simulated).lower(),
    }
    yield Family("build_info", "gauge", "Always 1.", [(build, 1)])
    writable = int(core.disk.fault is None)
    yield Family("state_writable", "gauge", "0 while the state file fails.", [({}, writable)])
    damaged = int(core.disk.file.set_aside is not None)
    yield Family(
        "state_set_aside", "gauge", "1 if the state file was damaged at start.", [({}, damaged)]
    )


def _buses(snapshot: Snapshot) -> Iterator[Family]:
    buses = snapshot.buses.items()
    up = [({"bus": key, "protocol": bus.plan.protocol}, int(bus.up)) for key, bus in buses]
    yield Family("bus_up", "gauge", "1 while the adapter runs and has its port.", up)
    restarts = [({"bus": key}, bus.counters.restarts) for key, bus in buses]
    yield Family("adapter_restarts_total", "counter", "Crashed or hung adapters.", restarts)
    errors = [
        ({"bus": key, "device": device, "kind": kind}, bus.counters.link_errors[device, kind])
        for key, bus in buses
        for device in (*bus.devices, "")
        for kind in LinkError
    ]
    yield Family("link_errors_total", "counter", "Faults on the line.", errors)


def _devices(snapshot: Snapshot) -> Iterator[Family]:
    devices = [(_labels(device), device) for device in snapshot.devices()]
    up = [(labels, int(bool(device.online))) for labels, device in devices]
    yield Family("device_up", "gauge", "1 while the device answers.", up)
    heard = [(labels, device.answered_utc) for labels, device in devices if device.answered_utc]
    yield Family("device_last_success_timestamp_seconds", "gauge", "When it last answered.", heard)
    writes = [
        (labels | {"outcome": outcome}, device.bus.counters.writes[device.plan.key, outcome])
        for labels, device in devices
        for outcome in Outcome
    ]
    yield Family("writes_total", "counter", "Results of writes to points.", writes)
    events = [(labels, device.bus.counters.events[device.plan.key]) for labels, device in devices]
    yield Family("events_total", "counter", "Events stored.", events)


def _labels(device: Device) -> dict[str, str]:
    return {"bus": device.bus.plan.key, "device": device.plan.key}


def _measured(snapshot: Snapshot) -> Iterator[Family]:
    families: dict[str, Family] = {}
    for bus in snapshot.buses.values():
        for key, metric in bus.counters.metrics.items():
            name = metric.name if key[1] else f"{bus.plan.protocol.replace('-', '_')}_{metric.name}"
            earlier = families[name].samples if name in families else ()
            families[name] = Family(name, metric.kind, metric.help, [*earlier, *_samples(bus, key)])
    return iter(families.values())


def _samples(bus: Bus, key: tuple[str, bool]) -> Iterator[tuple[dict[str, str], float | Histogram]]:
    for device, value in bus.counters.values[key].items():
        labels = {"bus": bus.plan.key} | ({"device": device} if device else {})
        if isinstance(value, Histogram):
            yield labels, replace(value, counts=[*value.counts])
        else:
            yield labels, value
