"""What the command line can ask of a running bridge. Each operation yields its replies.

`points` reads and writes, `tracing` copies the traffic of a bus, `bus_export` describes that bus
for a capture, and `state` serves `fieldbridge state`. This package may import the core,
`bridge.config` and `bridge.model`.
"""

import os
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

from bridge.core.core import Core
from bridge.model import UserError
from bridge.service.operations import points, state, tracing

Replies = AsyncIterator[dict[str, Any]]


def file_identity(path: Path) -> list[int] | None:
    """Return what is the same under every name of a file, also from within a container."""
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_dev, status.st_ino]


async def identify(core: Core) -> Replies:
    """Say which site file the bridge runs."""
    path = os.fsencode(core.plan.path).decode(errors="replace")
    yield {"site": path, "identity": file_identity(core.plan.path)}


async def health(core: Core) -> Replies:
    """Say what is wrong with each bus, device and output. None stands for nothing."""
    buses = {
        key: {
            "fault": None if bus.up else bus.fault or "its port is not open yet",
            "devices": {
                name: None if device.online else device.fault or "it has not answered yet"
                for name, device in bus.devices.items()
            },
        }
        for key, bus in core.table.buses.items()
    }
    outputs = {name: describe().get("fault") for name, describe in core.output_details.items()}
    families = {family.name: family for export in core.exporters for family in export()}
    for labels, is_up in families["output_up"].samples:
        if is_up:
            outputs.setdefault(labels["output"], None)
        else:
            outputs[labels["output"]] = "it has failed, and will be started again. See the log"
    yield {"buses": buses, "outputs": outputs, "disk": core.disk.fault}


async def order(core: Core, bus: str, words: list[str]) -> Replies:
    """Give an order to the simulator of a bus."""
    if bus not in core.simulations:
        raise UserError(f"the running bridge simulates no bus {bus}")
    for line in await core.simulations[bus].order(words):
        yield {"line": line}


OPERATIONS: dict[str, Callable[..., Replies]] = {
    "identify": identify,
    "health": health,
    "order": order,
    "read": points.read,
    "write": points.write,
    "trace": tracing.trace,
    "state_show": state.show,
    "state_backup": state.backup,
    "state_restore": state.restore,
    "state_rename": state.rename,
    "state_accept": state.accept,
    "state_set": state.set_total,
}
