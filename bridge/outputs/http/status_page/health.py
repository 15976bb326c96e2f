"""How the bridge, its buses and their devices are."""

from collections import Counter
from typing import Any

from bridge.core.core import Core
from bridge.core.points.live import Bus, Device
from bridge.model import LinkError, metrics
from bridge.outputs.common.time_slicer import Pace
from bridge.outputs.http.status_page.formatting import clipped
from bridge.outputs.http.status_page.ratios import Ratios

LISTED_DEVICES = 16
"""Of one bus, unless all are asked for. Those in trouble are chosen first."""

_SERVICE = (
    "modbus_connections",
    "mqtt_connected",
    "mqtt_name_taken",
    "mqtt_outbox_messages",
    "reload_failed",
    "state_lost",
    "totals_held",
)
_LONGEST_FAULT = 400
_SORT_US, _DEVICE_US = 2, 25


def service(core: Core) -> dict[str, Any]:
    """An output that is turned off has no entry."""
    families = (family for exporter in core.exporters for family in exporter())
    gauges = {family.name: family.samples[0][1] for family in families if family.name in _SERVICE}
    return {
        **gauges,
        "state_fails": core.disk.fault is not None,
        "state_set_aside": core.disk.file.set_aside is not None,
    }


async def bus(
    bus: Bus, unusable: Counter[Device], ratios: Ratios, expand: str, pace: Pace
) -> dict[str, Any]:
    devices = listed = list(bus.devices.values())
    await pace.before(_DEVICE_US + len(devices) * _SORT_US)
    if bus.plan.key != expand:
        by_need = sorted(devices, key=lambda device: (bool(device.online), not unusable[device]))
        chosen = set(by_need[:LISTED_DEVICES])
        listed = [device for device in devices if device in chosen]
    return {
        "key": bus.plan.key,
        "protocol": bus.plan.protocol,
        "state": "up" if bus.up else "down" if bus.reported else "starting",
        "fault": None if bus.up else clipped(bus.fault),
        "restarts": bus.counters.restarts,
        "errors": _errors(bus, ""),
        "ratios": ratios.of(bus),
        "device_count": len(devices),
        "online": sum(bool(device.online) for device in devices),
        "points": sum(len(device.points) for device in devices),
        "unusable": sum(unusable[device] for device in devices),
        "devices": [
            _device(device, unusable[device], ratios, await pace.before(_DEVICE_US))
            for device in listed
        ],
    }


def _device(device: Device, unusable: int, ratios: Ratios, now: float) -> dict[str, Any]:
    key, counters = device.plan.key, device.bus.counters
    return {
        "key": key,
        "name": device.plan.name,
        "state": {True: "online", False: "offline", None: "waiting"}[device.online],
        "fault": _fault(device),
        "age": None if device.answered is None else round(now - device.answered, 1),
        "unusable": unusable,
        "requests": counters.values[metrics.REQUESTS.name, True][key],
        "errors": _errors(device.bus, key),
        "ratios": ratios.of(device.bus, key),
    }


def _fault(device: Device) -> str | None:
    """Say why a device is offline, unless the fault of its bus already does."""
    if device.online is False and device.bus.up:
        return clipped(device.fault, _LONGEST_FAULT)
    return None


def _errors(bus: Bus, device: str) -> dict[str, int]:
    counts = bus.counters.link_errors
    return {str(kind): count for kind in LinkError if (count := counts[device, kind])}
