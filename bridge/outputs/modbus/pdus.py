"""Requests from bytes, and replies to bytes. Only this module knows pymodbus."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers
from pymodbus.pdu.mei_message import ReadDeviceInformationResponse

from bridge import __version__
from bridge.outputs.modbus.exceptions import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Refusal,
)

READ_BITS = (1, 2)
READ_REGISTERS = (3, 4)
READ_WRITE = 23
WRITES = (5, 6, 15, 16, READ_WRITE)
IDENTIFY = 43
FUNCTIONS = (*READ_BITS, *READ_REGISTERS, *WRITES, IDENTIFY)
MAX_READ_REGISTERS = 125

_MAX_READ_BITS = 2000
_MAX_WRITE = {15: 1968, 16: 123, READ_WRITE: 121}
_WRITE_REQUESTS: dict[int, type[ModbusPDU]] = {
    5: bits.WriteSingleCoilRequest,
    6: registers.WriteSingleRegisterRequest,
    15: bits.WriteMultipleCoilsRequest,
    16: registers.WriteMultipleRegistersRequest,
}
_DEVICE_IDENTIFICATION = 14
_SPECIFIC_OBJECT = 4
_BASIC_AND_INDIVIDUAL_ACCESS = 0x81


@dataclass(frozen=True, slots=True)
class WriteRequest:
    address: int
    count: int
    bits: Sequence[bool] | None
    data: bytes
    """Of the registers."""
    read: tuple[int, int] | None = None
    """The address and count that function 23 reads afterwards."""


def read_request(pdu: bytes) -> tuple[int, int]:
    """The address and the count."""
    if len(pdu) != 5:
        raise Refusal(ILLEGAL_VALUE)
    address, count = struct.unpack_from(">HH", pdu, 1)
    if not 1 <= count <= (_MAX_READ_BITS if pdu[0] in READ_BITS else MAX_READ_REGISTERS):
        raise Refusal(ILLEGAL_VALUE)
    return address, count


def write_request(pdu: bytes) -> WriteRequest:
    _check_write(pdu)
    if pdu[0] == READ_WRITE:
        both = registers.ReadWriteMultipleRegistersRequest()
        both.x_decode(pdu[1:])
        read = read_request(pdu[:5])
        return WriteRequest(both.write_address, both.write_count, None, pdu[10:], read)
    request = _WRITE_REQUESTS[pdu[0]]()
    request.x_decode(pdu[1:])
    if pdu[0] in (5, 15):
        values = request.bits[: request.count or 1]
        return WriteRequest(request.address, len(values), values, b"")
    count = len(request.registers)
    return WriteRequest(request.address, count, None, pdu[-2 * count :])


def _check_write(pdu: bytes) -> None:
    """pymodbus decodes whatever it is given: to it, the coil value 0x1234 is ON."""
    function = pdu[0]
    if function in _MAX_WRITE:
        head = 10 if function == READ_WRITE else 6
        count, size = struct.unpack_from(">HB", pdu, head - 3) if len(pdu) > head else (0, 0)
        needed = (count + 7) // 8 if function == 15 else 2 * count
        sound = 1 <= count <= _MAX_WRITE[function] and size == needed == len(pdu) - head
    else:
        sound = len(pdu) == 5 and (function == 6 or pdu[3:] in (b"\xff\0", b"\0\0"))
    if not sound:
        raise Refusal(ILLEGAL_VALUE)


def bits_reply(function: int, values: bytearray) -> bytes:
    return bytes((function,)) + bits.ReadCoilsResponse(bits=list(map(bool, values))).x_encode()


def registers_reply(function: int, data: bytearray) -> bytes:
    return bytes((function, len(data))) + data


def write_reply(pdu: bytes) -> bytes:
    """The function, the address, and the value or the count: as they were in the request."""
    return pdu[:5]


def identity_reply(pdu: bytes) -> bytes:
    if pdu[1:2] != bytes((_DEVICE_IDENTIFICATION,)):
        raise Refusal(ILLEGAL_FUNCTION)
    if len(pdu) != 4 or not 1 <= pdu[2] <= _SPECIFIC_OBJECT:
        raise Refusal(ILLEGAL_VALUE)
    access, first = pdu[2:]
    objects = {0: "Fieldbridge", 1: "fieldbridge", 2: __version__}
    if access == _SPECIFIC_OBJECT and first not in objects:
        raise Refusal(ILLEGAL_ADDRESS)
    if access == _SPECIFIC_OBJECT:
        objects = {first: objects[first]}
    elif first in objects:
        objects = {number: text for number, text in objects.items() if number >= first}
    reply = ReadDeviceInformationResponse(read_code=access, information=objects)
    reply.conformity = _BASIC_AND_INDIVIDUAL_ACCESS
    return bytes((IDENTIFY,)) + reply.x_encode()
