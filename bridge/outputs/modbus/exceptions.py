"""Modbus exception codes."""

from bridge.core.writes.write_result import Cause, Result
from bridge.model import Outcome

ILLEGAL_FUNCTION = 0x01
ILLEGAL_ADDRESS = 0x02
ILLEGAL_VALUE = 0x03
DEVICE_FAILURE = 0x04
BUSY = 0x06
NO_PATH = 0x0A
NO_RESPONSE = 0x0B
NAMES = {
    ILLEGAL_FUNCTION: "function not supported or not allowed",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    DEVICE_FAILURE: "the device refused",
    BUSY: "busy or superseded",
    NO_PATH: "unknown unit, or port down",
    NO_RESPONSE: "no answer from the device",
}
FLAG = 0x80
"""It is set in the function code of an exception reply."""

_BY_CAUSE = {
    Cause.FORBIDDEN: ILLEGAL_FUNCTION,
    Cause.NOT_WRITABLE: ILLEGAL_ADDRESS,
    Cause.BAD_VALUE: ILLEGAL_VALUE,
    Cause.EXPIRED: ILLEGAL_VALUE,
    Cause.BUSY: BUSY,
    Cause.PORT_DOWN: NO_PATH,
}
_BY_OUTCOME = {
    Outcome.REJECTED: ILLEGAL_VALUE,
    Outcome.REFUSED: DEVICE_FAILURE,
    Outcome.FAILED: NO_RESPONSE,
}


class Refusal(Exception):
    """The request is answered with this exception code."""

    def __init__(self, code: int) -> None:
        self.code = code


def reply(function: int, code: int) -> bytes:
    return bytes((function | FLAG, code))


def code_in(pdu: bytes) -> int | None:
    """Return the exception code of a reply, or None if it is no exception."""
    return pdu[1] if pdu and pdu[0] & FLAG else None


def for_result(result: Result) -> int:
    return _BY_CAUSE[result.cause] if result.cause else _BY_OUTCOME[result.outcome]
