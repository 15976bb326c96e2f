"""What a SCADA engineer needs beside the register map's rows."""

from collections.abc import Iterator

from bridge.config.plan import Plan
from bridge.config.register_map import reply_time
from bridge.model.quality import Quality
from bridge.outputs.modbus.settings import ModbusSettings

QUALITY_CODES = ", ".join(f"{int(quality)} {quality}" for quality in Quality)

_ON_BAD = {
    "exception": "a read that touches it gets exception 0B, or 0A while the port is down",
    "marker": "it reads as its marker",
    "hold": "it keeps its last value, and only its quality register tells",
}


def timeout_notes(plan: Plan) -> Iterator[str]:
    """One line for each bus on which a master has to wait for the reply to a write."""
    for bus in plan.buses:
        times = [
            reply_time(plan, bus, each, point) for each in bus.devices for point in each.points
        ]
        if seconds := max(filter(None, times), default=None):
            yield f"For writes on bus {bus.key}, set the master's time-out above {seconds:g} s."


def map_notes(plan: Plan, host: str | None) -> list[str]:
    """`host` is None if the site has no Modbus."""
    modbus = plan.output(ModbusSettings)
    if modbus is None:
        return ["The site has no `modbus` block, so no point is on Modbus."]
    devices = [each for bus in plan.buses for each in bus.devices if each.unit_id is not None]
    on_bad_in_use = dict.fromkeys(device.on_bad for device in devices)
    return [
        f"Connect by Modbus TCP to the host {host}, port {modbus.listen.port}.",
        "Registers and bits count from 0. The 4xxxx and 0xxxx references count from 1.",
        "Read registers with function 3 or 4, and bits with 1 or 2. Reads are answered at once.",
        *timeout_notes(plan),
        "Divide a register by its register_scale (the table's 'divide by') to get the value. "
        "Values are already in their unit, and so are the limits for writes.",
        "A register that has no value, such as an output before its first command, reads as its "
        "marker. A bit has no marker, and reads 0.",
        *(
            f"With on_bad: {choice}, while a point is stale or offline {_ON_BAD[choice]}."
            for choice in on_bad_in_use
        ),
        f"Quality codes: {QUALITY_CODES}. Only good and assumed values are usable.",
    ]
