"""What a SCADA engineer needs beside the register map's rows."""

from collections.abc import Iterator

from bridge.config.plan import Plan
from bridge.config.register_map import reply_time
from bridge.model.quality import Quality
from bridge.outputs.modbus.settings import ModbusSettings, RtuSettings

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
        *(_rtu_note(rtu, host) for rtu in modbus.rtu),
        "Registers and bits count from 0. The 4xxxx and 0xxxx references count from 1.",
        "Read registers with function 3 or 4, and bits with 1 or 2. Reads are answered at once.",
        *timeout_notes(plan),
        *_queued_notes(plan),
        "Divide a register by its register_scale (the table's 'divide by') to get the value. "
        "Values are already in their unit, and so are the limits for writes.",
        "A register that has no value, such as an output before its first command, reads as its "
        "marker. A bit has no marker, and reads 0.",
        *(
            f"With on_bad: {choice}, while a point is stale or offline {_ON_BAD[choice]}."
            for choice in on_bad_in_use
        ),
        f"Quality codes: {QUALITY_CODES}. Only good and assumed values are usable.",
        *_health_notes(modbus),
    ]


def _rtu_note(rtu: RtuSettings, host: str | None) -> str:
    if rtu.listen:
        return f"RTU frames over TCP are served on the host {host}, port {rtu.listen.port}."
    rights = "read and write" if rtu.allow_write else "only read"
    return (
        f"Modbus RTU is served on {rtu.port}: {rtu.baud} baud, 8 data bits, parity {rtu.parity}, "
        f"{rtu.stop_bits} stop bit(s). Its master may {rights}. Set its time-out above "
        f"{rtu.reply_within:g} s."
    )


def _queued_notes(plan: Plan) -> Iterator[str]:
    units = {
        device.unit_id
        for bus in plan.buses
        for device in bus.devices
        if device.unit_id is not None and device.write_reply == "queued"
    }
    if units:
        yield (
            f"A write to unit {', '.join(map(str, sorted(units)))} is answered when it is queued. "
            "Success does not mean that the device has it: read the point and its quality back."
        )


def _health_notes(modbus: ModbusSettings) -> Iterator[str]:
    if modbus.health_unit is not None:
        yield (
            f"Unit {modbus.health_unit} is the bridge's health. Register 0 counts seconds. "
            "Register 1 has bit 0 if every device is online, bit 1 if the broker is connected, bit "
            "2 if the state file is writable and bit 3 if the devices are simulated. Register 2 "
            "counts the devices that are not online, and register 3 the failed writes. Bit n is "
            "set if every device of unit n is online, and so is bit n % 16 of register 16 + n / 16."
        )
