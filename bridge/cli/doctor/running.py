"""Asks a running bridge how it is. It holds the ports, so nothing else can try them."""

from collections.abc import Iterator

from bridge.cli.doctor.result import Result
from bridge.cli.site_client import Bridge
from bridge.service import control


def check_bridge(bridge: Bridge) -> Iterator[Result]:
    (health,) = control.ask(bridge.directory, "health")
    if bridge.simulated:
        yield Result(
            "note", "bridge", "it runs simulated, so no real port is tried. Stop it for that"
        )
    else:
        yield Result("ok", "bridge", "it is running, and gives the results for buses and outputs")
    for key, bus in health["buses"].items():
        if bus["fault"]:
            yield Result("FAULT", f"bus {key}", bus["fault"])
            continue
        faults = {device: fault for device, fault in bus["devices"].items() if fault}
        online, devices = len(bus["devices"]) - len(faults), len(bus["devices"])
        yield Result("ok", f"bus {key}", f"its port is open; devices online: {online} of {devices}")
        for device, fault in faults.items():
            yield Result("FAULT", f"{key}/{device}", fault)
    for name, fault in health["outputs"].items():
        yield Result("FAULT", name, fault) if fault else Result("ok", name, "it is working")
    if health["disk"]:
        yield Result("FAULT", "disk", f"the bridge cannot write its state: {health['disk']}")
