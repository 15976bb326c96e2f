"""A unit of its own that tells a PLC how the bridge is. docs/modbus.md lists its addresses."""

import math
import struct

from bridge.core.output_host import OutputHost
from bridge.core.points.observers import Observer, WriteRecord
from bridge.model import Outcome
from bridge.outputs.modbus.register_image import Unit

REFRESH_S = 0.1
"""A master that polls faster than this gets the same answer again, which bounds its cost."""

_UPTIME, _STATUS, _NOT_ONLINE, _FAILED_WRITES = range(4)
_FIRST_UNIT_WORD = 16
_REGISTERS = 32
_BITS = 256
_WORD = 0xFFFF
_BROKER_GAUGES = ("mqtt_connected", "sparkplug_connected")


class HealthUnit(Observer):
    """Counts failed writes, and works out the rest when a master asks."""

    def __init__(self, host: OutputHost) -> None:
        self._host = host
        self._failed_writes = 0
        self._refreshed = -math.inf
        self._unit = Unit()
        self._unit.registers.grow_to(_REGISTERS)
        self._unit.bits.grow_to(_BITS)

    def write_finished(self, record: WriteRecord) -> None:
        if record.outcome in (Outcome.FAILED, Outcome.REFUSED):
            self._failed_writes += 1
            self._refreshed = -math.inf

    def device_changed(self, device: object) -> None:
        self._refreshed = -math.inf

    def current(self) -> Unit:
        now = self._host.now()
        if now - self._refreshed >= REFRESH_S:
            self._refresh(now)
            self._refreshed = now
        return self._unit

    def _refresh(self, now: float) -> None:
        not_online = 0
        units: dict[int, bool] = {}
        for device in self._host.snapshot().devices():
            if not device.online:
                not_online += 1
            if device.plan.unit_id is not None:
                others_online = units.get(device.plan.unit_id, True)
                units[device.plan.unit_id] = others_online and bool(device.online)
        words = [0] * _REGISTERS
        words[_UPTIME] = int(now - self._host.started) & _WORD
        words[_STATUS] = self._status(all_online=not_online == 0)
        words[_NOT_ONLINE] = min(not_online, _WORD)
        words[_FAILED_WRITES] = self._failed_writes & _WORD
        bits = bytearray(_BITS)
        for unit_id, online in units.items():
            if online:
                words[_FIRST_UNIT_WORD + unit_id // 16] |= 1 << unit_id % 16
                bits[unit_id] = 1
        self._unit.registers.data[:] = struct.pack(f">{_REGISTERS}H", *words)
        self._unit.bits.data[:] = bits

    def _status(self, all_online: bool) -> int:
        samples = {family.name: family.samples for family in self._host.service_metrics()}
        brokers = [value for name in _BROKER_GAUGES for _, value in samples.get(name, ())]
        flags = (
            all_online,
            bool(brokers) and all(brokers),
            all(value for _, value in samples["state_writable"]),
            self._host.simulated,
        )
        return sum(1 << bit for bit, is_set in enumerate(flags) if is_set)
