"""The Modbus slave behind the output contract."""

import os

from msgspec.structs import replace

from bridge.config.output_type import BlockCheck
from bridge.config.settings.types import Listen
from bridge.core.output_host import OutputHost
from bridge.outputs.modbus.settings import ModbusSettings, ModbusTls
from bridge.outputs.plugin import Output, OutputPlugin


class ModbusPlugin(OutputPlugin[ModbusSettings]):
    """The `modbus` block."""

    settings = ModbusSettings
    never_blank = ("allow_read", "allow_write", "tls.allow_write")

    def validate(self, settings: ModbusSettings, check: BlockCheck) -> None:
        if settings.default_unit is not None and settings.default_unit not in check.unit_ids:
            check.error("default_unit", f"no device has unit_id {settings.default_unit}")
        if settings.health_unit in check.unit_ids:
            check.error("health_unit", f"a device has unit_id {settings.health_unit} already")
        check.tls_files(settings.tls)
        _check_rtu(settings, check)

    def listeners(self, settings: ModbusSettings) -> dict[str, Listen]:
        listeners = {"listen": settings.listen}
        if settings.tls and settings.tls.listen:
            listeners["tls.listen"] = settings.tls.listen
        for number, rtu in enumerate(settings.rtu):
            if rtu.listen:
                listeners[f"rtu.{number}.listen"] = rtu.listen
        return listeners

    def create(self, host: OutputHost, settings: ModbusSettings) -> Output[ModbusSettings]:
        from bridge.outputs.modbus.server import ModbusServer

        return ModbusServer(host, settings)

    def needs_restart(self, old: ModbusSettings, new: ModbusSettings) -> bool:
        """Masters stay connected unless a port changes."""
        same_ports = old.listen == new.listen and old.rtu == new.rtu
        return not same_ports or _tls_listener(old) != _tls_listener(new)


def _check_rtu(settings: ModbusSettings, check: BlockCheck) -> None:
    users = {os.path.realpath(bus.bus.settings.port): f"bus {bus.key}" for bus in check.buses}
    for number, rtu in enumerate(settings.rtu):
        for unit_id in rtu.units or ():
            if unit_id not in check.unit_ids and unit_id != settings.health_unit:
                check.error(f"rtu.{number}.units", f"no device has unit_id {unit_id}")
        if rtu.port is None:
            continue
        if "\0" in str(rtu.port):
            check.error(f"rtu.{number}.port", "expected the path of a serial port")
            continue
        device = os.path.realpath(rtu.port)
        if device in users:
            check.error(f"rtu.{number}.port", f"{users[device]} already uses this port")
        users[device] = "an earlier entry of rtu"


def _tls_listener(settings: ModbusSettings) -> ModbusTls | None:
    return replace(settings.tls, allow_write=None) if settings.tls else None
