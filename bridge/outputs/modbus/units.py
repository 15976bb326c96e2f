"""Which unit answers to which id: those of the register image, and the health unit."""

from bridge.core.output_host import OutputHost
from bridge.outputs.modbus import exceptions, hints
from bridge.outputs.modbus.clients import Client
from bridge.outputs.modbus.health_unit import HealthUnit
from bridge.outputs.modbus.plain_reads import PlainReads
from bridge.outputs.modbus.register_image import RegisterImage, Unit
from bridge.outputs.modbus.settings import ModbusSettings


class Units:
    """Gives each unit as it stands at this moment."""

    def __init__(self, host: OutputHost, settings: ModbusSettings) -> None:
        self.image = RegisterImage(host, settings.default_unit)
        self.plain_reads = PlainReads(self.image)
        self._host = host
        self._health = HealthUnit(host)
        self._health_id = settings.health_unit
        host.observe(self.image, self._health)

    def reconfigure(self, settings: ModbusSettings) -> None:
        self._health_id = settings.health_unit
        self.image.set_default_unit(settings.default_unit)

    def __contains__(self, unit_id: int) -> bool:
        return unit_id in self.image.units or unit_id == self._health_id

    def ids(self) -> list[int]:
        health = [] if self._health_id is None else [self._health_id]
        return [*self.image.units, *health]

    def asked_by(self, client: Client, unit_id: int) -> Unit:
        """Return a unit. If there is none, give the client a hint and raise `Refusal`."""
        self._host.snapshot()  # Values that have become too old reach the image through this.
        if unit_id == self._health_id:
            return self._health.current()
        if unit_id not in self.image.units:
            client.record.advise(hints.unknown_unit(unit_id, self.ids()), self._host.now())
            raise exceptions.Refusal(exceptions.NO_PATH)
        return self.image.units[unit_id]
