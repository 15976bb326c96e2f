"""Ready answers to the register reads over TCP that have nothing unusual about them."""

import struct

from bridge.outputs.modbus.pdus import MAX_READ_REGISTERS, READ_REGISTERS, registers_reply
from bridge.outputs.modbus.register_image import RegisterImage

MOST_KNOWN = 256
_REQUEST = struct.Struct(">IBBHH")
_REPLY_HEADER = struct.Struct(">IB")
_REQUEST_LENGTH = 6

Answer = tuple[bytes, int, tuple[int, bytes, bytes]]
"""The reply, the function, and the exchange as a client's record keeps it."""


class PlainReads:
    """Requests and replies are whole frames without their transaction ids."""

    def __init__(self, image: RegisterImage) -> None:
        self.known: dict[bytes, Answer] = {}
        """The answers that have been worked out since the image last changed."""
        self._image = image
        image.on_change = self.known.clear

    def work_out(self, request: bytes) -> Answer | None:
        """Return None if the request needs more than a slice of the image."""
        length, unit_id, function, address, count = _REQUEST.unpack(request)
        unit = self._image.units.get(unit_id)
        if not (
            length == _REQUEST_LENGTH
            and function in READ_REGISTERS
            and 0 < count <= MAX_READ_REGISTERS
            and unit
            and unit.registers.holds_whole_points(address, count)
            and unit.registers.unreadable.find(1, address, address + count) < 0
        ):
            return None
        pdu = registers_reply(function, unit.registers.data[2 * address : 2 * (address + count)])
        reply = _REPLY_HEADER.pack(1 + len(pdu), unit_id) + pdu
        answer = reply, function, (unit_id, request[_REPLY_HEADER.size :], pdu)
        if len(self.known) < MOST_KNOWN:
            self.known[request] = answer
        return answer
