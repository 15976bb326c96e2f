"""What lasts while the port comes and goes, and the choice of mode."""

from adapters.kit import Line
from adapters.serialpower.driver.event_sender import EventSender
from adapters.serialpower.driver.listener import Listener
from adapters.serialpower.driver.master import Master
from adapters.serialpower.driver.node import Node
from adapters.serialpower.driver.writes import WriteBuilder
from adapters.serialpower.protocol.process_table import ProcessTable
from adapters.serialpower.settings import Network
from bridge.model import Host


class SerialPowerDriver:
    """Runs the master, node or listener each time that the port opens."""

    def __init__(self, bus: Network, host: Host) -> None:
        self.events = EventSender(host)
        self.writes = WriteBuilder(bus, host)
        self._bus = bus
        self._host = host
        self._table = ProcessTable(bus)

    async def drive(self, line: Line) -> None:
        parts = (self._bus, self._host, line, self.events, self.writes)
        match self._bus.settings.mode:
            case "master":
                await Master(*parts, self._table).run()
            case "node":
                await Node(*parts).run()
            case "listen":
                await Listener(*parts).run()
