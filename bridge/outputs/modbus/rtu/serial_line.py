"""Keeps one serial port open for the RTU slave, through unplugging and plugging in again."""

import asyncio
import logging
from typing import NoReturn

import anyio

from bridge.model import Backoff, clock
from bridge.outputs.modbus.clients import Client, ClientList, Hint
from bridge.outputs.modbus.request_handler import RequestHandler
from bridge.outputs.modbus.rtu.serial_port import PortFault, SerialPort
from bridge.outputs.modbus.rtu.slave import RtuSlave
from bridge.outputs.modbus.settings import RtuSettings

log = logging.getLogger("modbus")

TRANSPORT = "RTU"
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 2.0
LOOKS = 20
"""The port is read this often within `reply_within`, even if the event loop reports no bytes.

Bytes are dated by the look before the one that finds them. So a request that has waited while the
bridge was held up is never answered late.
"""
_SHORTEST_LOOK_S = 0.005


class SerialLine:
    """Opens the port for ever, and gives each opening a new slave."""

    def __init__(self, handler: RequestHandler, clients: ClientList, settings: RtuSettings) -> None:
        self.path = str(settings.port)
        self.is_open = False
        self._handler = handler
        self._settings = settings
        self._record = clients.record_of(self.path, TRANSPORT, clock.now())
        name = f"modbus {self.path}"
        presence = handler.host.presence(self.path)
        self._client = Client(name, True, settings.allow_write, self._record, presence)

    async def run(self) -> NoReturn:
        backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        logged = None
        while True:
            began = clock.now()
            try:
                port = await anyio.to_thread.run_sync(
                    SerialPort, self._settings, abandon_on_cancel=True
                )
                logged = None
                await self._serve(port)
            except PortFault as fault:
                self._record.show(Hint("port", f"the port is not open: {fault}"), clock.now())
                if str(fault) != logged:
                    logged = str(fault)
                    log.warning("%s: %s; trying again until it opens", self.path, fault)
            backoff.reset_if_stable(clock.now() - began)
            await anyio.sleep(backoff.next_pause())

    async def _serve(self, port: SerialPort) -> None:
        """Serve until the port fails, and then raise `PortFault`."""
        settings = self._settings
        log.info(
            "serving RTU on %s at %d baud, parity %s", self.path, settings.baud, settings.parity
        )
        opening = _OpenPort(port, self._handler, self._client, settings)
        self.is_open = True
        self._record.connections = 1
        self._record.hint = None
        try:
            await opening.fault
        finally:
            opening.close()
            self.is_open = False
            self._record.connections = 0


class _OpenPort:
    """Carries bytes between an open port and its slave, until the port fails."""

    def __init__(
        self, port: SerialPort, handler: RequestHandler, client: Client, settings: RtuSettings
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.fault: asyncio.Future[None] = self._loop.create_future()
        self._port = port
        self._period = max(_SHORTEST_LOOK_S, settings.reply_within / LOOKS)
        self._slave = RtuSlave(handler, client, settings, self)
        self._looked = clock.now()
        self._timer = self._loop.call_later(self._period, self._look)
        self._loop.add_reader(port.fd, self.poll)

    def close(self) -> None:
        self._slave.close()
        self._timer.cancel()
        self._loop.remove_reader(self._port.fd)
        self._port.close()

    def poll(self) -> None:
        earliest, self._looked = self._looked, clock.now()
        try:
            data = self._port.read()
        except PortFault as fault:
            self._fail(fault)
            return
        if data and not self.fault.done():
            self._slave.receive(data, earliest)

    def send(self, frame: bytes) -> None:
        try:
            self._port.write(frame)
        except PortFault as fault:
            self._fail(fault)

    def _look(self) -> None:
        self._timer = self._loop.call_later(self._period, self._look)
        self.poll()

    def _fail(self, fault: PortFault) -> None:
        self._slave.close()
        if not self.fault.done():
            self.fault.set_exception(fault)
