"""What each request means, whichever connection or line it came by."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Iterator

from bridge.core.metrics import Family
from bridge.core.output_host import OutputHost
from bridge.outputs.modbus import exceptions, hints, pdus
from bridge.outputs.modbus.clients import Client
from bridge.outputs.modbus.exceptions import Refusal
from bridge.outputs.modbus.units import Units
from bridge.outputs.modbus.write_handler import Incoming, WriteHandler

Reply = bytes | asyncio.Future[bytes]
"""A PDU; or, for a write, the promise of one."""


class RequestHandler:
    """Answers reads from the units, and hands writes to the write handler."""

    def __init__(self, host: OutputHost, units: Units) -> None:
        self.host = host
        self.units = units
        self.writes = WriteHandler(host, units)
        self.requests = [0] * 256
        """How many there have been, by function code."""
        self._exceptions: Counter[int] = Counter()

    def answer(
        self,
        client: Client,
        unit_id: int,
        pdu: bytes,
        arrived: float,
        deadline: float = math.inf,
        diagnose: Callable[[int], int] | None = None,
    ) -> Reply:
        """Work out the reply to a request. The caller tells `replied` what it has sent.

        A write that has not begun by the `deadline` is withdrawn. `diagnose` serves the counters
        of function 8, which only an RTU line has.
        """
        function = pdu[0]
        self.requests[function] += 1
        try:
            if function in pdus.WRITES:
                return self.writes.answer(Incoming(client, unit_id, pdu, arrived, deadline))
            if function not in pdus.FUNCTIONS or not client.may_read:
                raise Refusal(exceptions.ILLEGAL_FUNCTION)
            if function in pdus.READ_BITS or function in pdus.READ_REGISTERS:
                return self._read(client, unit_id, pdu)
            if unit_id not in (0, 255):  # Those two always mean the gateway itself.
                self.units.asked_by(client, unit_id)
            if function == pdus.DIAGNOSTICS:
                return pdus.diagnostics_reply(pdu, diagnose)
            if function == pdus.SERVER_ID:
                return pdus.server_id_reply(pdu, unit_id, self.host.plan.name)
            return pdus.identity_reply(pdu)
        except Refusal as refusal:
            return exceptions.reply(function, refusal.code)

    def replied(self, client: Client, unit_id: int, pdu: bytes, reply: bytes) -> None:
        """Record an exchange. An empty reply stands for none."""
        record = client.record
        record.requests += 1
        record.heard = self.host.now()
        record.last = unit_id, pdu, reply
        code = exceptions.code_in(reply)
        if code is not None:
            record.exceptions += 1
            self._exceptions[code] += 1

    def _read(self, client: Client, unit_id: int, pdu: bytes) -> bytes:
        unit = self.units.asked_by(client, unit_id)
        address, count = pdus.read_request(pdu)
        is_bits = pdu[0] in pdus.READ_BITS
        area = unit.bits if is_bits else unit.registers
        if not area.holds_whole_points(address, count):
            hint = hints.for_addresses(unit_id, unit, address, count, is_bits)
            if hint and not (is_bits and address + count <= unit.readable_bits):
                client.record.advise(hint, self.host.now())
        if is_bits:
            return pdus.bits_reply(pdu[0], unit.read_bits(address, count))
        return pdus.registers_reply(pdu[0], unit.read_registers(address, count))

    def families(self) -> Iterator[Family]:
        counts = {str(function): self.requests[function] for function in pdus.FUNCTIONS}
        counts["other"] = sum(self.requests) - sum(counts.values())
        requests = [({"function": name}, count) for name, count in counts.items()]
        yield Family("modbus_requests_total", "counter", "Modbus requests.", requests)
        refused = [({"code": f"{code:02X}"}, self._exceptions[code]) for code in exceptions.NAMES]
        yield Family("modbus_exceptions_total", "counter", "Modbus exceptions.", refused)
