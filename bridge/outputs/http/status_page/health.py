"""How the bridge, its buses and their devices are."""

from collections import Counter
from typing import Any

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Bus, Device
from bridge.model import LinkError, metrics
from bridge.outputs.common.time_slicer import TimeSlicer
from bridge.outputs.http.status_page.formatting import clipped
from bridge.outputs.http.status_page.ratios import CounterRatios

LISTED_DEVICES = 16
"""A bus lists this many unless all are asked for. Those in trouble are chosen first."""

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
_SORT_US = 2
_DEVICE_US = 25


def service(host: OutputHost) -> dict[str, Any]:
    """Describe the bridge as a whole. An output that is turned off has no entry."""
    samples = {family.name: family.samples for family in host.service_metrics()}
    gauges = {name: samples[name][0][1] for name in _SERVICE if name in samples}
    return {
        **gauges,
        "state_fails": not samples["state_writable"][0][1],
        "state_set_aside": bool(samples["state_set_aside"][0][1]),
        "failed_outputs": [
            labels["output"] for labels, is_up in samples.get("output_up", ()) if not is_up
        ],
    }


async def bus(
    bus: Bus, unusable: Counter[Device], ratios: CounterRatios, expand: str, slicer: TimeSlicer
) -> dict[str, Any]:
    devices = listed = list(bus.devices.values())
    await slicer.before(_DEVICE_US + len(devices) * _SORT_US)
    if bus.plan.key != expand:
        by_need = sorted(devices, key=lambda device: (bool(device.online), not unusable[device]))
        chosen = set(by_need[:LISTED_DEVICES])
        listed = [device for device in devices if device in chosen]
    return {
        "key": bus.plan.key,
        "protocol": bus.plan.protocol,
        "state": _bus_state(bus),
        "fault": None if bus.up else clipped(bus.fault),
        "restarts": bus.counters.restarts,
        "errors": _errors(bus, ""),
        "ratios": ratios.of(bus),
        "device_count": len(devices),
        "online": sum(bool(device.online) for device in devices),
        "points": sum(len(device.points) for device in devices),
        "unusable": sum(unusable[device] for device in devices),
        "devices": [
            _device(device, unusable[device], ratios, (await slicer.before(_DEVICE_US)).now)
            for device in listed
        ],
    }


def _bus_state(bus: Bus) -> str:
    if bus.up:
        return "up"
    return "down" if bus.reported else "starting"


def _device(device: Device, unusable: int, ratios: CounterRatios, now: float) -> dict[str, Any]:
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
    return {str(kind): counts[device, kind] for kind in LinkError if counts[device, kind]}
