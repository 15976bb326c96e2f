"""Requests from bytes, and replies to bytes. Only this and `rtu.framing` know pymodbus."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
WRITE_BIT = 5
WRITE_REGISTER = 6
DIAGNOSTICS = 8
WRITE_BITS = 15
WRITE_REGISTERS = 16
SERVER_ID = 17
MASK_WRITE = 22
READ_WRITE = 23
IDENTIFY = 43
WRITES = (WRITE_BIT, WRITE_REGISTER, WRITE_BITS, WRITE_REGISTERS, MASK_WRITE, READ_WRITE)
FUNCTIONS = (*READ_BITS, *READ_REGISTERS, *WRITES, DIAGNOSTICS, SERVER_ID, IDENTIFY)
ON_BITS = (*READ_BITS, WRITE_BIT, WRITE_BITS)
ECHOED = (WRITE_BIT, WRITE_REGISTER, DIAGNOSTICS, MASK_WRITE)
"""The replies to these have the form of their requests."""
MAX_READ_REGISTERS = 125

_MAX_READ_BITS = 2000
_MAX_WRITE = {WRITE_BITS: 1968, WRITE_REGISTERS: 123, READ_WRITE: 121}
_WRITE_REQUESTS: dict[int, type[ModbusPDU]] = {
    WRITE_BIT: bits.WriteSingleCoilRequest,
    WRITE_REGISTER: registers.WriteSingleRegisterRequest,
    WRITE_BITS: bits.WriteMultipleCoilsRequest,
    WRITE_REGISTERS: registers.WriteMultipleRegistersRequest,
}
_ON, _OFF = b"\xff\0", b"\0\0"
_RETURN_QUERY_DATA = 0
_LINE_SUB_FUNCTIONS = range(0x0A, 0x13)
_RUNNING = 0xFF
_DEVICE_IDENTIFICATION = 14
_SPECIFIC_OBJECT = 4
_BASIC_AND_INDIVIDUAL_ACCESS = 0x81


class Masks(NamedTuple):
    """The two masks of function 22."""

    and_mask: int
    or_mask: int

    def applied_to(self, word: bytes) -> bytes:
        kept = int.from_bytes(word) & self.and_mask
        return (kept | (self.or_mask & ~self.and_mask)).to_bytes(2)


@dataclass(frozen=True, slots=True)
class WriteRequest:
    """A write of bits, of registers, or of some bits of one register."""

    address: int
    count: int
    bits: Sequence[bool] | None
    data: bytes
    """The bytes of the registers."""
    read: tuple[int, int] | None = None
    """The address and count that function 23 reads afterwards."""
    masks: Masks | None = None

    def registers_at(self, address: int, count: int) -> bytes:
        start = 2 * (address - self.address)
        return self.data[start : start + 2 * count]

    def is_zero_at(self, address: int) -> bool:
        if self.bits is not None:
            return not self.bits[address - self.address]
        return self.registers_at(address, 1) == bytes(2)


def read_request(pdu: bytes) -> tuple[int, int]:
    """Return the address and the count."""
    if len(pdu) != 5:
        raise Refusal(ILLEGAL_VALUE)
    address, count = struct.unpack_from(">HH", pdu, 1)
    if not 1 <= count <= (_MAX_READ_BITS if pdu[0] in READ_BITS else MAX_READ_REGISTERS):
        raise Refusal(ILLEGAL_VALUE)
    return address, count


def write_request(pdu: bytes) -> WriteRequest:
    if not _is_sound_write(pdu):
        raise Refusal(ILLEGAL_VALUE)
    if pdu[0] == MASK_WRITE:
        mask = registers.MaskWriteRegisterRequest()
        mask.x_decode(pdu[1:])
        return WriteRequest(mask.address, 1, None, b"", masks=Masks(mask.and_mask, mask.or_mask))
    if pdu[0] == READ_WRITE:
        both = registers.ReadWriteMultipleRegistersRequest()
        both.x_decode(pdu[1:])
        read = read_request(pdu[:5])
        return WriteRequest(both.write_address, both.write_count, None, pdu[10:], read)
    request = _WRITE_REQUESTS[pdu[0]]()
    request.x_decode(pdu[1:])
    if pdu[0] in ON_BITS:
        values = request.bits[: request.count or 1]
        return WriteRequest(request.address, len(values), values, b"")
    count = len(request.registers)
    return WriteRequest(request.address, count, None, pdu[-2 * count :])


def _is_sound_write(pdu: bytes) -> bool:
    """pymodbus decodes whatever it is given: to it, the coil value 0x1234 is ON."""
    function = pdu[0]
    if function == WRITE_BIT:
        return pdu[3:] in (_ON, _OFF)
    if function == WRITE_REGISTER:
        return len(pdu) == 5
    if function == MASK_WRITE:
        return len(pdu) == 7
    head = 10 if function == READ_WRITE else 6
    if len(pdu) <= head:
        return False
    count = int.from_bytes(pdu[head - 3 : head - 1])
    size = pdu[head - 1]
    needed = (count + 7) // 8 if function == WRITE_BITS else 2 * count
    return 1 <= count <= _MAX_WRITE[function] and size == needed == len(pdu) - head


def bits_reply(function: int, values: bytearray) -> bytes:
    return bytes((function,)) + bits.ReadCoilsResponse(bits=list(map(bool, values))).x_encode()


def registers_reply(function: int, data: bytearray) -> bytes:
    return bytes((function, len(data))) + data


def write_reply(pdu: bytes) -> bytes:
    """Repeat the request, without the data of a write to several addresses."""
    return pdu if pdu[0] in ECHOED else pdu[:5]


def diagnostics_reply(pdu: bytes, diagnose: Callable[[int], int] | None) -> bytes:
    """`diagnose` carries out a sub-function other than 0, and returns the word for its reply."""
    if len(pdu) < 3:
        raise Refusal(ILLEGAL_VALUE)
    sub_function = int.from_bytes(pdu[1:3])
    if sub_function == _RETURN_QUERY_DATA:
        return pdu
    if diagnose is None or sub_function not in _LINE_SUB_FUNCTIONS:
        raise Refusal(ILLEGAL_FUNCTION)
    if pdu[3:] != bytes(2):
        raise Refusal(ILLEGAL_VALUE)
    return pdu[:3] + diagnose(sub_function).to_bytes(2)


def server_id_reply(pdu: bytes, unit_id: int, site: str) -> bytes:
    """Give an id of one byte, the run indicator, and text: the form that libmodbus expects."""
    if len(pdu) != 1:
        raise Refusal(ILLEGAL_VALUE)
    data = bytes((unit_id, _RUNNING)) + f"Fieldbridge {__version__} {site}".encode()
    return bytes((SERVER_ID, len(data))) + data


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
