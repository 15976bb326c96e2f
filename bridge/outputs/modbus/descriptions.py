"""Requests and replies in words, for the list of clients. They may be malformed."""

from bridge.config.register_map import bit_reference, register_reference
from bridge.outputs.modbus import exceptions, pdus

_SHOWN_BYTES = 8
_OTHER_FUNCTIONS = {
    pdus.DIAGNOSTICS: "diagnostics",
    pdus.SERVER_ID: "server id",
    pdus.IDENTIFY: "device identification",
}
_ONE_ADDRESS = (pdus.WRITE_BIT, pdus.WRITE_REGISTER, pdus.MASK_WRITE)


def of_request(unit_id: int, pdu: bytes) -> str:
    function = pdu[0]
    head = f"unit {unit_id}, function {function}"
    if function in _OTHER_FUNCTIONS:
        return f"{head}: {_OTHER_FUNCTIONS[function]}"
    if function not in pdus.FUNCTIONS or len(pdu) < 5:
        return head
    span = pdu[5:9] if function == pdus.READ_WRITE else pdu[1:5]
    address = int.from_bytes(span[:2])
    count = 1 if function in _ONE_ADDRESS else int.from_bytes(span[2:])
    verb = "write" if function in pdus.WRITES else "read"
    return f"{head}: {verb} {of_span(address, count, function in pdus.ON_BITS)}"


def of_span(address: int, count: int, is_bits: bool) -> str:
    """Name some addresses, as in `registers 0 to 1 (40001)`."""
    noun = "bit" if is_bits else "register"
    reference = bit_reference(address) if is_bits else register_reference(address)
    if count <= 1:
        return f"{noun} {address} ({reference})"
    return f"{noun}s {address} to {address + count - 1} ({reference})"


def of_reply(pdu: bytes) -> str:
    """An empty PDU stands for a request that got no reply."""
    if not pdu:
        return "no reply"
    code = exceptions.code_in(pdu)
    if code is not None:
        return f"exception {code:02X}: {exceptions.NAMES[code]}"
    if pdu[0] not in (*pdus.READ_BITS, *pdus.READ_REGISTERS, pdus.READ_WRITE):
        return "success"
    data = pdu[2:]
    group = 1 if pdu[0] in pdus.READ_BITS else 2
    more = " ..." if len(data) > _SHOWN_BYTES else ""
    return f"hex {data[:_SHOWN_BYTES].hex(' ', group).upper()}{more}"
