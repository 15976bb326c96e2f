"""The Modbus slave behind the output contract."""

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
        check.tls_files(settings.tls)

    def listeners(self, settings: ModbusSettings) -> dict[str, Listen]:
        listeners = {"listen": settings.listen}
        if settings.tls and settings.tls.listen:
            listeners["tls.listen"] = settings.tls.listen
        return listeners

    def create(self, host: OutputHost, settings: ModbusSettings) -> Output[ModbusSettings]:
        from bridge.outputs.modbus.server import ModbusServer

        return ModbusServer(host, settings)

    def needs_restart(self, old: ModbusSettings, new: ModbusSettings) -> bool:
        """Masters stay connected unless a listener changes."""
        return old.listen != new.listen or _tls_listener(old) != _tls_listener(new)


def _tls_listener(settings: ModbusSettings) -> ModbusTls | None:
    return replace(settings.tls, allow_write=None) if settings.tls else None
